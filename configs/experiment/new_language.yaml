# @package _global_
# A CTC network for an hour of speech or less, best with init=tone_ctc. On a CPU without bfloat16, add trainer.precision=32.
defaults:
  - override /model: tone_ctc

model:  # so little speech is soon learnt by heart from the pretrained states, so they are often hidden
  dropout: 0.3
  time_mask: 0.25
  stream_dropout: 0.4
  span_weight: 1.5

batch_size: 64
batch_seconds: 100.0

copies:
  data: 3.0
  speed: [0.85, 1.2]

optimizer:
  lr: 0.002
  weight_decay: 0.15

trainer:
  max_epochs: 8
  precision: bf16-mixed
