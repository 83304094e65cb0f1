# @package _global_
# The shipped tone_word: the network of tone_check, for words of one or two syllables.
defaults:
  - override /model: tone_check

model:
  isolated: true
  width: 192
  dropout: 0.1
  moved_share: 0.0
  wrong_text_share: 0.0
  voiced_points: 16

trainer:
  max_epochs: 12
  check_val_every_n_epoch: 12
