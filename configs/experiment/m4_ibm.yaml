# @package _global_
# M-4 with IBM-style pitch (Lei 2006, chapter 4): the gaps are filled with the mean, and not with a spline.
defaults:
  - m4
  - _self_

features:
  pitch:
    steps: [ibm_fill, log, moving_average, deltas, speaker_norm]
