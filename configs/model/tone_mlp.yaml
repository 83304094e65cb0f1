# @package _global_
defaults:
  - override /features: mel_pitch
  - override /optimizer: muon

model:
  name: tone_mlp
  task: frames
  targets: syllable_tones  # or phone_tones, or a unit set: initial_final, right_context, toneme_cts, toneme_bn
  context: 2               # input frames of context on each side
  hidden: [128]            # the widths of the plain layers
  activation: relu         # or sigmoid, tanh, gelu
  delays: [4, 8, 16, 24]   # each adds a layer that also takes the frames at this offset on each side
  dropout: 0.0
  stride: 4                # an epoch scores one frame in every N
  augment: true            # simulate other voices and microphones on the log_mel stream

batch_size: 32

trainer:
  max_epochs: 3
