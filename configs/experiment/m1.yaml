# @package _global_
# M-1 of the tied-mixture paper: each tonal final has its own cepstral and pitch mixtures.
defaults:
  - override /model: hmm

model:
  tying: {cepstra: unit, pitch: toneme}
