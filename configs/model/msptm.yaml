# @package _global_
defaults:
  - override /loss: mce

model:
  name: msptm
  order: 3                  # of the polynomials
  regions: 4                # stretches of a syllable that have their own variance
  curves: 5                 # per tone pattern
  margins: [0, 0]           # frames before and after the syllable that count as its contour
  contour_weight: 1.0       # the power of each curve's likelihood
  duration_weight: 2.0      # the power of the duration density; 0 leaves duration out
  duration_components: 8    # at most; held-out syllables choose the number
  tone_bigram: false        # whether a tone's prior depends on the tone before it
  leaves: 28                # tone patterns at most; 5 means no tree
  min_leaf_syllables: 300
  min_split_gain: 0.0       # in log likelihood
  questions: [tones, position, phones]
  kmeans_passes: 3
  em_passes: 5

optimizer:
  lr: 0.01
