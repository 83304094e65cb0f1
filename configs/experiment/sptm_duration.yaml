# @package _global_
# One curve per tone and a duration model, by maximum likelihood.
defaults:
  - override /model: sptm

model: {leaves: 5, tone_bigram: false}
trainer: {max_epochs: 0}
