# @package _global_
defaults:
  - tone_mlp
  - _self_

model:
  name: toneme_mlp
  targets: initial_final
  hidden: [256]
  delays: [4, 8, 16, 4, 12]
  dropout: 0.05

batch_size: 48

trainer:
  max_epochs: 7
