# @package _global_
defaults:
  - override /features: mel_pitch

model:
  name: hats
  task: frames
  targets: initial_final  # as for tone_mlp
  context: 25             # frames on either side, so half a second in all
  bands: 16               # critical bands, averaged from log_mel; each other column is a band too
  band_hidden: 20         # units in each band's network
  hidden: 750             # units in the merger
  activation: relu        # or sigmoid, tanh, gelu
  stride: 8               # an epoch scores one frame in every N

batch_size: 512

optimizer:
  lr: 0.004

trainer:
  max_epochs: 3
