# Generalised probabilistic descent: plain gradient steps whose size falls linearly to zero.
name: SGD
lr: 1.0
schedule: linear
warmup: 0.0
