# @package _global_
# A U-Net on cached features, with a bigram of tonal syllables and no pretrained encoder.
# It trains much faster than experiment=tone_encoder.
# texts= adds written sentences to the bigram. With bfloat16, add trainer.precision=bf16-mixed.
defaults:
  - override /model: tone_encoder

model:
  width: 192
  hidden: 384
  dilations: []
  unet: [3, 8, 3]
  dropout: 0.05
  identity_weight: 0.5

bigram: true
batch_size: 64

optimizer:
  lr: 0.004
  momentum: 0.93
  weight_decay: 0.1

trainer:
  max_epochs: 22
  check_val_every_n_epoch: 11
