defaults:
  - _self_
  - data: demo
  - features: contour

format: npz  # npz, kaldi or htk
out: null    # by default a new folder under runs/
overwrite: false  # replace files in out that features did not write, or that have changed; never an input
cache: null  # the feature cache; by default $TONEMODEL_CACHE or ~/.cache/tonemodel
device: cpu  # for the extractors that can use one, such as pretrained
