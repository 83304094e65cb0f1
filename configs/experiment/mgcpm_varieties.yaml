# @package _global_
# With the removal of tone varieties and the tone variety matrix.
defaults:
  - override /model: mgcpm

varieties: {rounds: 1, matrix: true}
