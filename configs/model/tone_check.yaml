# @package _global_
# The model of `tonemodel check`.
defaults:
  - override /features: tone_encoder
  - override /optimizer: muon

model:
  name: tone_check
  task: syllables
  width: 256
  dropout: 0.05
  moved_share: 0.75      # of the training syllables, which get another syllable's contour; half are in another tone
  wrong_text_share: 0.5  # of the rest, whose text is given another tone
  voiced_points: 12      # pitch values over the voiced part of each syllable

features:
  log_mel:
    bands: 8  # only the level is used

batch_size: 64

trainer:
  max_epochs: 10
