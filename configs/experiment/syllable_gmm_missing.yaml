# @package _global_
# Unvoiced stretches are marginalised, not interpolated.
defaults:
  - override /model: syllable_gmm

features:
  pitch: {steps: [repair, log, moving_window, speaker_norm]}
