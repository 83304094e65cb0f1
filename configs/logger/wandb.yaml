# It needs the extra `wandb`. Any other argument of Lightning's WandbLogger may be added.
csv: {}
wandb:
  offline: true
  project: tonemodel
