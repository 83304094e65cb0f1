# @package _global_
# Whisper-small's encoder, fine-tuned from the waveform through LoRA. It is for a GPU. The checkpoint holds only the
# updates, so the model needs the extra `pretrained` and the download wherever it is used.
defaults:
  - whisper_tiny
  - _self_

model:
  encoder:
    model: openai/whisper-small
    lora_rank: 32
  tone_frames: false

batch_seconds: 160.0

optimizer:
  encoder_lr: 0.001
