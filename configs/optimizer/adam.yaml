# `name` is any class in torch.optim. Keys other than `schedule` and `warmup` are its arguments.
name: Adam
lr: 0.001
schedule: linear  # constant; linear or cosine, which fall to zero; or any class in torch.optim.lr_scheduler
warmup: 0.0       # the share of the steps over which the learning rate rises
