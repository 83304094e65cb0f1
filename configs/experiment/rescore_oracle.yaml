# @package _global_
# For `rescore`: the reference's own tones. The weights were tuned with prune=false on M-4's word lattices of dev.
checkpoint: oracle
acoustic_scale: 0.0818
word_penalty: 0.309
tone_weight: 0.0737
