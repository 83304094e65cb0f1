defaults:
  - _self_
  - data: demo

checkpoint: ???    # a run folder, a checkpoint file, the name of a shipped model, or hf://ORG/NAME@revision
baseline: null     # another checkpoint, which is scored on the same syllables for a paired test
merge: []          # more models to average with: by frame if their labels are the same, and otherwise by syllable
alone: false       # score each recording without the speaker's other recordings, as predict does
bigram: true       # use tone_encoder's bigram of tonal syllables, which favours the tones of common words
aligner: aligner   # aligns data that has no alignments
out: null          # by default a new folder under runs/
overwrite: false   # replace files in out that evaluate did not write, or that have changed; never an input
device: cpu        # or cuda, cuda:1, mps
cache: null        # the feature cache; by default $TONEMODEL_CACHE or ~/.cache/tonemodel
allow_code: false  # let the checkpoint import its own model class
