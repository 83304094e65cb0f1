defaults:
  - _self_
  - data: demo

checkpoint: aligner  # the shipped aligner or tone_ctc, or the run folder or file of any model=hmm or tone_ctc
out: null            # by default a new folder under runs/
overwrite: false     # replace files in out that align did not write, or that have changed; never an input
cache: null          # the cache of features and alignments; by default $TONEMODEL_CACHE or ~/.cache/tonemodel
device: cpu
allow_code: false    # let the checkpoint import its own model class
