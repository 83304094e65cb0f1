# Log pitch relative to its surroundings, with the unvoiced stretches interpolated.
pitch:
  extractor: swiftf0
  steps: [repair, pchip, log, moving_window, speaker_norm]
