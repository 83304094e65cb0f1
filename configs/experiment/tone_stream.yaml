# @package _global_
# The shipped tone_stream. On a CPU without bfloat16, add trainer.precision=32.
defaults:
  - override /model: tone_stream
  - override /augment: words

augment:
  words:
    probability: 0.1

trainer:
  max_epochs: 20
  precision: bf16-mixed
