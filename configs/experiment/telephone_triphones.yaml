# @package _global_
# Each speaker's mean removed, and tree-tied triphones across syllables.
defaults:
  - telephone
  - override /features: telephone_speaker

model:
  context: both
  cross_syllable: true
  sharing: tree
