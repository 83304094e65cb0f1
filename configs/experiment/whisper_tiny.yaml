# @package _global_
# The shipped tone_encoder: Whisper-tiny's encoder, fine-tuned whole from the waveform, under a U-Net with four heads.
# Training needs the extra `pretrained`. On a CPU without bfloat16, add trainer.precision=32.
defaults:
  - override /model: tone_encoder
  - override /features: whisper
  - override /augment: words

model:
  task: sequences
  encoder:
    model: openai/whisper-tiny  # by name or folder
    lora_rank: 0                # above 0, its weights are frozen and get updates of this rank
    checkpointing: false        # compute each layer again for its gradient, which saves most of the memory
  width: 256
  hidden: 512
  dilations: []
  unet: [2, 4, 2]
  time_mask: 0.05               # the share of the encoder's input that is masked in training
  frame_weight: 0.6
  identity_weight: 0.2
  ctc_weight: 1.0
  tone_frames: true             # frame posteriors are of the tones, unless export is given units=
  frame_share: 0.35
  ctc_share: 0.3
  phases: [0]

bigram: true
batch_size: 256
batch_seconds: 80.0

optimizer:
  lr: 0.0025
  encoder_lr: 0.0003
  warmup: 0.04

trainer:
  max_epochs: 13
  precision: bf16-mixed
  gradient_clip_val: 1.0
  deterministic: cpu            # on a GPU, CTC then stays there; the gradients of attention vary there anyway
