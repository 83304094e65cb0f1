# @package _global_
# An MLP on a syllable's contour and duration (Lei 2006, section 7.3).
defaults:
  - override /features: spline

model:
  name: syllable_mlp
  task: syllables
  descriptors: [points, duration]  # any of points, polynomial, robust, duration
  points: 6                        # equal parts of the syllable, each averaged
  order: 3                         # of the polynomial and the robust regression
  neighbours: []                   # left, right or both: whose descriptors are added
  hidden: [64, 64]
  ditones: false                   # whether the classes are pairs of tones

batch_size: 16
optimizer:
  lr: 0.01
trainer:
  max_epochs: 5
