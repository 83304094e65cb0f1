csv: {}
tensorboard: {}
