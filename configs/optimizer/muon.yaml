# Orthogonalised momentum for the weight matrices, and AdamW at the same rate for biases and all other weights.
name: Muon
lr: 0.004
weight_decay: 0.1
adjust_lr_fn: match_rms_adamw
schedule: linear
warmup: 0.02
