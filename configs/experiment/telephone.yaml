# @package _global_
# The baseline of Shen, Tu, Liang and Lee: right biphones within syllables, and no compensation.
defaults:
  - override /model: hmm
  - override /features: telephone

model:
  units: phone_like
  context: right
  tying: {cepstra: phone, pitch: null}
  components: 8
  monophone_passes: 8
  em_passes: 2
  warmup_hours: 1.0
