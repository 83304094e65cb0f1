# @package _global_
# M-2 of the tied-mixture paper: a final's tones share their cepstral mixtures.
defaults:
  - override /model: hmm

model:
  tying: {cepstra: phone, pitch: toneme}
