# @package _global_
# For `rescore`: the shipped MSPTM, with weights tuned on M-4's word lattices of the benchmark's dev split.
checkpoint: msptm
acoustic_scale: 0.0965
word_penalty: -0.00911
tone_weight: 0.0511
