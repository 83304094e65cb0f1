# Orthogonalised momentum, for models whose weights are all matrices, as tone_encoder's are.
name: Muon
lr: 0.004
weight_decay: 0.1
adjust_lr_fn: match_rms_adamw
schedule: linear
warmup: 0.02
