# @package _global_
# For `rescore`: the shipped encoder, with weights tuned on M-4's word lattices of the benchmark's dev split.
checkpoint: tone_encoder
acoustic_scale: 0.08
word_penalty: -0.369
tone_weight: 0.111
