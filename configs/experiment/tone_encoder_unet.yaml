# @package _global_
# A smaller tone encoder, for training on a CPU.
defaults:
  - override /model: tone_encoder

model:
  width: 160
  hidden: 320
  dilations: []
  unet: [3, 8, 3]
  dropout: 0.04

batch_size: 48

optimizer:
  lr: 0.006
  momentum: 0.92

trainer:
  max_epochs: 36
  check_val_every_n_epoch: 3
