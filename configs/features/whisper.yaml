# features=tone_encoder with Whisper's log-mel, for a network that has model.encoder.
defaults:
  - tone_encoder
  - _self_

log_mel:
  extractor: whisper_mel
