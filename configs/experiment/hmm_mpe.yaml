# @package _global_
# One epoch of boosted MPE for a trained HMM: tonemodel train init=RUN experiment=hmm_mpe
defaults:
  - override /model: hmm
  - override /loss: mpe

batch_size: 16
mce_margin: 1.0

loss:
  scale: 0.3
  smoothing: 0.3

optimizer:
  lr: 2.5

trainer:
  max_epochs: 1
