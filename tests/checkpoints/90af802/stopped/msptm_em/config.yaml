out: /tmp/fixtures/runs/msptm
resume: null
init: null
aligner: aligner
seed: 0
batch_size: 2
length_buckets: 1
num_workers: 0
mix: {}
copies:
  data: 0.0
  mix: 0.0
varieties:
  rounds: 0
  matrix: false
bigram: null
texts: null
mce_margin: 0.0
feature_offsets: 0
cache: null
checkpoint_seconds: 0
allow_code: false
data:
  layout: demo
  alignments: null
  split: null
  split_from: null
  segment: false
  dictionary: null
  accent: mainland
  telephone: null
  utterances: 40
  speakers: 10
  seed: 0
features:
  pitch:
    extractor: neural
    steps:
    - repair
    - log
    - moving_window
    - deltas:
        order: 1
    - speaker_norm
loss:
  name: mce
  eta: 1.0
  slope: 1.0
  rivals: null
optimizer:
  name: Adam
  lr: 0.02
  schedule: linear
  warmup: 0.0
trainer:
  max_epochs: 3
  accelerator: auto
  devices: 1
  deterministic: warn
callbacks: {}
logger:
  csv: {}
model:
  name: msptm
  order: 4
  regions: 6
  paper_regions: true
  curves: 2
  margins:
  - 6
  - 8
  contour_weight: 0.07
  duration_weight: 1.0
  duration_components: 8
  tone_bigram: true
  leaves: 8
  min_leaf_syllables: 20
  min_split_gain: 0.0
  questions:
  - tones
  - position
  - phones
  kmeans_passes: 2
  em_passes: 3
