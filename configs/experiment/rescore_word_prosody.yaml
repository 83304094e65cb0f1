# @package _global_
# For `rescore`: whole-word mixtures, with weights tuned on M-4's word lattices of the benchmark's dev split.
checkpoint: ???  # a run of model=word_prosody
acoustic_scale: 0.0859
word_penalty: -0.533
tone_weight: 0.0383
