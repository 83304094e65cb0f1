# @package _global_
# A small network on cached features. experiment=whisper_tiny has the settings of the shipped model.
defaults:
  - override /features: tone_encoder
  - override /optimizer: muon

model:
  name: tone_encoder
  task: syllables
  width: 256                           # of the trunk's states
  hidden: 384                          # the width inside each block
  dilations: [1, 2, 1, 4, 2, 1, 8, 2]  # one block each, with this many 40 ms steps of context on each side
  unet: []                             # or, with dilations=[], a U-Net's numbers of blocks at 40, 80 and 40 ms
  dropout: 0.1
  augment: true                        # train on random excerpts in simulated voices, rooms and channels
  frame_weight: 1.0                    # of the frame head's loss; the span head's has weight 1
  identity_weight: 0.3                 # of the auxiliary losses for each syllable's initial and final; 0: no such head
  frame_share: 0.5                     # of the frame head in a syllable's scores; the rest is the span head's
  isolated_bias: []                    # or five numbers, added to the logits of tones 1 to 5 in an isolated word
  networks: 1                          # how many are trained together and averaged

batch_size: 16

trainer:
  max_epochs: 10
