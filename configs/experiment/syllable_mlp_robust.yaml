# @package _global_
# Robust cubic coefficients in place of the six points.
defaults:
  - override /model: syllable_mlp

model: {descriptors: [robust, duration]}
