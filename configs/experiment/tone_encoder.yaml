# @package _global_
# A long schedule for the dilated blocks. On a CPU without bfloat16, add trainer.precision=32.
defaults:
  - override /model: tone_encoder

model:
  dropout: 0.15

batch_size: 48

optimizer:
  lr: 0.003
  weight_decay: 0.15

trainer:
  max_epochs: 70
  precision: bf16-mixed
  check_val_every_n_epoch: 2
