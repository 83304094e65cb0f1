# The 30 values of Shen, Tu, Liang and Lee at 8 kHz: 14 cepstra, their deltas, and two derivatives of log energy.
cepstra:
  extractor: mfcc
  sample_rate: 8000
  window_seconds: 0.032
  window: hamming
  preemphasis: 0.95
  bands: 30
  low_hz: 150
  high_hz: 3800
  coefficients: 15
  energy: true
  steps: [endpoints, deltas, {select: {first: 1, last: 30}}]
