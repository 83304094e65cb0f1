# @package _global_
# The schedule of the shipped model.
defaults:
  - override /model: tone_check

trainer:
  max_epochs: 24
  check_val_every_n_epoch: 4
