# @package _global_
# M-3 of the tied-mixture paper: a tone's finals share their pitch mixtures.
defaults:
  - override /model: hmm

model:
  tying: {cepstra: unit, pitch: tone}
