defaults:
  - _self_
  - data: demo

tracker: neural  # or swiftf0, or autocorrelation
utterance: null   # the id of the utterance to decompose with wavelets; by default the first
out: null         # by default a new folder under runs/
overwrite: false  # replace files in out that analyze did not write, or that have changed; never an input
aligner: aligner  # the model that aligns the syllables where there are no alignments
cache: null       # the feature cache; by default $TONEMODEL_CACHE or ~/.cache/tonemodel
