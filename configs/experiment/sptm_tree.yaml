# @package _global_
# One curve per leaf of the tone-context tree, by maximum likelihood.
defaults:
  - override /model: sptm

trainer: {max_epochs: 0}
