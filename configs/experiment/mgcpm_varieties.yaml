# @package _global_
# With the removal of tone varieties until it converges, and the tone variety matrix.
defaults:
  - override /model: mgcpm

varieties: {rounds: -1, matrix: true}
