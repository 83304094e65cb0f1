# @package _global_
# One epoch of boosted MMI for a trained HMM: tonemodel train init=RUN experiment=hmm_mmi
defaults:
  - override /model: hmm
  - override /loss: mmi

batch_size: 16
mce_margin: 3.0

optimizer:
  lr: 0.6

trainer:
  max_epochs: 1
