# @package _global_
# The shipped model trains until dev stops improving. On a CPU without bfloat16, add trainer.precision=32.
defaults:
  - override /model: toneme_mlp
  - override /callbacks: [best_checkpoint, early_stopping]

model:
  dropout: 0.1

batch_size: 96

optimizer:
  lr: 0.003
  warmup: 0.0
  schedule: {name: ReduceLROnPlateau, factor: 0.4, patience: 0, threshold: 0.01}

callbacks:
  early_stopping: {min_delta: 0.002}

trainer:
  max_epochs: 60
  precision: bf16-mixed
