# @package _global_
# The toneless baseline of the tied-mixture paper.
defaults:
  - override /model: hmm

model:
  tying: {cepstra: phone, pitch: null}

features:
  pitch: null
