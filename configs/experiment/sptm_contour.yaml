# @package _global_
# One curve per tone, by maximum likelihood: no duration, no context.
defaults:
  - override /model: sptm

model: {duration_weight: 0, leaves: 5, tone_bigram: false}
trainer: {max_epochs: 0}
