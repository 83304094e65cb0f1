# @package _global_
# The toneme network of Lei (2006): 9 frames × 42 → 1,500 → the tonemes of the telephone system.
defaults:
  - lei_tone_mlp
  - _self_

model:
  name: toneme_mlp
  targets: toneme_cts
  hidden: [1500]
  stride: 8

trainer:
  max_epochs: 3
