# For training with knowledge distillation, which needs the extra `pretrained` and model.teacher_weight.
defaults:
  - tone_encoder
  - _self_

teacher:  # the model learns to predict these states. model.ckpt does not have this stream.
  extractor: pretrained
  model: openai/whisper-small
  min_seconds: 1.5
