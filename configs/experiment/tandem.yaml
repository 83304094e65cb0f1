# @package _global_
# The tandem system of Lei (2006): an HMM over PLP, pitch and toneme posteriors.
defaults:
  - override /model: hmm
  - override /features: tandem

model:
  tying: {cepstra: phone, pitch: tone, tandem: toneme}
