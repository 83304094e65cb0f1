# @package _global_
# A Gaussian mixture per tone (Lei 2006, section 7.3.3). Unvoiced points are marginalised.
defaults:
  - override /loss: mce

features:
  pitch:
    steps: [repair, log, moving_window, speaker_norm]

model:
  name: syllable_gmm
  task: syllables
  descriptors: [points, duration]  # any of points, polynomial, robust, duration
  points: 6                        # equal parts of the syllable, each averaged
  order: 3                         # of the polynomial and the robust regression
  components: 128                  # at most
  passes_per_size: 2               # EM passes after each doubling
  per_contour: false               # whether each contour has a mixture of its own
  max_range: null                  # a contour with a wider range is compressed to this
  max_fit_error: null              # a syllable with a larger fitting error is left out of training

batch_size: 256
trainer:
  max_epochs: 0
