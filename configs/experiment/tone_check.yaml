# @package _global_
# The schedule of the shipped model. On a CPU without bfloat16, add trainer.precision=32.
defaults:
  - override /model: tone_check

trainer:
  max_epochs: 20
  precision: bf16-mixed
  check_val_every_n_epoch: 4
