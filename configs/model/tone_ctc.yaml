# @package _global_
# It needs the extra `pretrained`. experiment=tone_ctc has the settings of the shipped model.
defaults:
  - override /features: tone_ctc
  - override /optimizer: muon

model:
  name: tone_ctc
  task: sequences
  width: 256                  # of the trunk's states
  hidden: 384                 # the width inside each block
  dilations: [1, 2, 1, 4, 1]  # one block each, which looks so many steps of 40 ms back and ahead
  unet: []                    # or, with dilations=[], a U-Net's numbers of blocks at 40, 80 and 40 ms
  dropout: 0.15
  augment: true               # train on random excerpts with simulated tempos, voices and channels
  time_mask: 0.1              # the share of steps whose pretrained states are masked in training
  stream_dropout: 0.08        # the share of excerpts that are trained on log-mel and pitch alone
  other_reading_weight: 0.1   # of a polyphone's other readings, optional sandhi and so on; the label has 1
  ctc_share: 0.3              # of the CTC head in a span's tone scores
  frame_share: 0.3            # of the frame head; the rest is the span head's
  networks: 1                 # how many are trained together and averaged

batch_size: 16

optimizer:
  lr: 0.003
  encoder_lr: null            # of features.pretrained.tuned_layers; by default a hundredth of lr

trainer:
  max_epochs: 10
