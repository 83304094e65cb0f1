# @package _global_
defaults:
  - override /model: tone_hmm
