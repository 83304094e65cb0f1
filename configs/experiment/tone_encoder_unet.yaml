# @package _global_
# A U-Net that also learns to predict whisper-small's states, so it needs the extra `pretrained`.
# On a CPU without bfloat16, add trainer.precision=32.
defaults:
  - override /model: tone_encoder
  - override /features: tone_encoder_teacher

model:
  width: 224
  hidden: 448
  dilations: []
  unet: [3, 8, 3]
  dropout: 0.1
  teacher_weight: 4.0

batch_size: 48

optimizer:
  lr: 0.004
  momentum: 0.93
  weight_decay: 0.12

trainer:
  max_epochs: 64
  precision: bf16-mixed
  check_val_every_n_epoch: 8
