# @package _global_
# One epoch of fMPE for a trained HMM: tonemodel train init=RUN experiment=hmm_fmpe. hmm_mpe may follow it.
defaults:
  - hmm_mpe
  - override /optimizer: adam

feature_offsets: 256

optimizer:
  lr: 0.002
