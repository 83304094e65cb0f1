# @package _global_
defaults:
  - override /model: syllable_mlp
