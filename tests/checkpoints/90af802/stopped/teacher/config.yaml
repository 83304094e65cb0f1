out: /tmp/fixtures/runs/student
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
  log_mel:
    extractor: log_mel
  log_pitch:
    extractor: neural
    threshold: 0.0
    steps:
    - log
  confidence:
    extractor: neural
    output: confidence
  register:
    extractor: neural
    steps:
    - log
    - speaker_mean
  teacher:
    extractor: pretrained
    model: /tmp/fixtures/whisper
    min_seconds: 1.5
    precision: float32
loss:
  name: cross_entropy
optimizer:
  name: Muon
  lr: 0.02
  weight_decay: 0.1
  adjust_lr_fn: match_rms_adamw
  schedule: linear
  warmup: 0.02
trainer:
  max_epochs: 3
  accelerator: auto
  devices: 1
  deterministic: warn
callbacks: {}
logger:
  csv: {}
model:
  name: tone_encoder
  width: 16
  hidden: 24
  dilations:
  - 1
  - 2
  unet: []
  dropout: 0.1
  augment: true
  frame_weight: 1.0
  identity_weight: 0.3
  teacher_weight: 1
  frame_share: 0.5
  isolated_bias: []
  networks: 1
