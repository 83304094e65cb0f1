# The thesis's recogniser front end: 39 PLP values and 3 of pitch.
defaults:
  - mfcc_pitch
  - _self_

cepstra:
  extractor: plp
