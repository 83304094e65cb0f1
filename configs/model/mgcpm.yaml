# @package _global_
# Mixtures over the coefficients of parabolas, one for the pitch and one for its slope.
defaults:
  - syllable_gmm
  - _self_

features:
  pitch:
    steps: [repair, pchip, log, moving_window, {deltas: {order: 1}}, speaker_norm]
model:
  name: mgcpm
  descriptors: [polynomial]
  order: 2
  components: 16
  per_contour: true
  max_range: 6.0
  max_fit_error: 0.35
