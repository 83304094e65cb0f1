# @package _global_
# Mixtures of polynomial pitch trajectories (Cao et al., 2004), tuned on dev. experiment=msptm_paper has the paper's values.
defaults:
  - override /loss: mce

model:
  name: msptm
  task: syllables
  order: 4                  # of the polynomials
  regions: 6                # parts of the contour that have their own variance
  paper_regions: true       # divide them as in equation 6.1; false puts some boundaries one frame later
  curves: 5                 # per tone pattern
  margins: [6, 8]           # frames before and after the syllable that count as its contour
  contour_weight: 0.07      # the exponent of a curve's likelihood; below 1 because frames are correlated
  duration_weight: 1.0      # the exponent of the duration density; 0 leaves duration out
  duration_components: 8    # at most; the number is chosen on held-out syllables
  tone_bigram: true         # whether a tone's prior depends on the previous tone
  leaves: 120               # tone patterns at most; 5 means no tree
  min_leaf_syllables: 300
  min_split_gain: 0.0       # in log likelihood
  questions: [tones, position, phones]
  kmeans_passes: 2
  em_passes: 3

optimizer:
  lr: 0.02
trainer:
  max_epochs: 6
