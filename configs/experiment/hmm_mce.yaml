# @package _global_
# One epoch of MCE for a trained HMM: tonemodel train init=RUN experiment=hmm_mce
batch_size: 16

loss:
  slope: 0.4

optimizer:
  lr: 4.0

trainer:
  max_epochs: 1
