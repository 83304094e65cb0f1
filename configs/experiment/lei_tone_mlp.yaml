# @package _global_
# The tone network of Lei (2006): 9 frames × 42 → 900 → 6, with syllable-level targets.
defaults:
  - override /model: tone_mlp
  - override /features: mfcc_pitch
  - override /optimizer: adam

model:
  context: 4
  hidden: [900]
  activation: sigmoid
  delays: []
  dropout: 0.0
  stride: 4
  augment: false

batch_size: 1024

optimizer:
  lr: 0.006

trainer:
  max_epochs: 4
