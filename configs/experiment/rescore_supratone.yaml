# @package _global_
# For `rescore`: the supra-tone model, with weights tuned on M-4's word lattices of the benchmark's dev split.
checkpoint: ???  # a run of model=supratone
acoustic_scale: 0.104
word_penalty: 0.0143
tone_weight: 0.0548
