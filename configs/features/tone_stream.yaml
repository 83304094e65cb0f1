# features=tone_encoder for live audio: nothing depends on the whole recording, or on the speaker's others.
log_mel:
  extractor: causal_mel
log_pitch:
  extractor: causal_pitch
  threshold: 0.0
  steps: [log]
confidence:
  extractor: causal_pitch
  output: confidence
