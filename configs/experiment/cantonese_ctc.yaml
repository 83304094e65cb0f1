# @package _global_
# The shipped model, with init=tone_ctc. Its corpus is read slowly, so the copies are much faster.
defaults:
  - override /model: tone_ctc
  - override /language: cantonese

batch_size: 64
batch_seconds: 100.0

copies:
  data: 4.0
  speed: [0.8, 1.2]
  tempo: [1.2, 2.3]

optimizer:
  lr: 0.002
  weight_decay: 0.15

trainer:
  max_epochs: 5
  precision: bf16-mixed
