defaults:
  - _self_
  - data: demo

checkpoint: ???    # a run folder, a checkpoint file or the name of a shipped model
out: null          # by default a new folder under runs/
device: cpu
cache: null        # the feature cache; by default $TONEMODEL_CACHE or ~/.cache/tonemodel
allow_code: false  # let the checkpoint import its own model class
