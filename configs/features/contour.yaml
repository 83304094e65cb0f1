pitch:
  extractor: swiftf0
  steps: [log, moving_window, speaker_norm]
