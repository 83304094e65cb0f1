# @package _global_
# A causal CTC network for live audio, trained from the waveform. experiment=tone_stream has the shipped model's schedule.
defaults:
  - override /features: tone_stream
  - override /optimizer: muon
  - override /augment: speech

model:
  name: tone_stream
  task: sequences
  width: 256                                    # of the trunk's states
  hidden: 640                                   # the width inside each block
  causal: [0, 1, 0, 1, 0, 1, 0, 1, 0, 1, 0, 0]  # one block each, which looks so many steps of 40 ms ahead
  dilations: []
  phases: [0]
  dropout: 0.1
  time_mask: 0.05                               # the share of steps whose spectrum is masked in training
  span_weight: 0.5                              # of each head's loss
  frame_weight: 0.6
  identity_weight: 0.3
  ctc_weight: 1.0
  ctc_share: 0.3                                # of the CTC head in a span's tone scores
  frame_share: 0.3                              # of the frame head; the rest is the span head's

batch_size: 256

optimizer:
  lr: 0.003

trainer:
  max_epochs: 10
  gradient_clip_val: 1.0
  deterministic: cpu                            # on a GPU, CTC then stays there
