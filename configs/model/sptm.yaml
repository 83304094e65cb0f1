# @package _global_
defaults:
  - msptm
  - _self_

model:
  name: sptm
  curves: 1
  kmeans_passes: 0
  em_passes: 1
