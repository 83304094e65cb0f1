# Train from the waveform, through these modules in this order. augment.NAME=null leaves one out, and
# +augment.mine._target_=CLASS adds a module from (clips, samples) to the same shape.
voice:               # another mean pitch, pitch range and formants, by PSOLA
  probability: 0.35  # for each clip
  low_hz: 90.0
  high_hz: 350.0
tempo:               # a batch is played faster or slower, in steps of 0.05, so its pitch moves too
  probability: 1.0
  slowest: 0.85
  fastest: 1.15
room:
  probability: 0.15
  seconds: 0.6       # the longest reverberation time
noise:
  probability: 0.35
  low_db: 8.0        # the range of the signal-to-noise ratio
  high_db: 45.0
  folder: null       # recordings of noise; by default it is synthetic
microphone:
  probability: 0.4
  db: 4.0            # the deviation of its frequency response
telephone:
  probability: 0.12
