# @package _global_
# M-4 of the tied-mixture paper: cepstral mixtures are tied by phone, and pitch mixtures by tone.
defaults:
  - override /model: hmm

model:
  tying: {cepstra: phone, pitch: tone}
