# @package _global_
# msptm_paper with one curve: the SPTM of Cao et al. (2004), with its tree and MCE.
defaults:
  - msptm_paper
  - _self_

model: {curves: 1}
