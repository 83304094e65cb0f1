defaults:
  - _self_
  - data: demo
  - language: mandarin
  - features: contour
  - augment: none
  - loss: cross_entropy
  - optimizer: adam
  - trainer: default
  - callbacks: none
  - logger: csv
  - model: msptm
  - experiment: null

out: null                 # the run folder; by default a new one under runs/
overwrite: false          # replace an earlier run in out, or files there that train did not write or that have changed
resume: null              # a run folder to resume; with -m, a sweep's folder
init: null                # a checkpoint to fine-tune; its model, features and language are used; another language= gets new heads
aligner: aligner          # aligns data that has no alignments; with null or in another language, hmm and tone_ctc train from the text alone
seed: 0                   # of the first weights, the batches and the augmentation; the splits do not depend on it
batch_size: 64            # utterances per step over all devices; windows, for a frame model on cached features
batch_seconds: null       # fill batches with about so much audio, of similar lengths; with augment=, 100 by default
length_buckets: 1         # above 1, a batch holds utterances of similar length, from one of so many groups
num_workers: 0            # processes that read and augment the batches, for each device
mix: {}                   # more training corpora: +data@mix.NAME=table mix.NAME.root=DIR
copies:                   # copies of each training utterance at another speed, a third of them by telephone
  data: 0.0               # copies of each utterance of the main corpus, on average, at another speed
  mix: 0.0                # the same for the corpora of mix
  speed: [0.85,1.25]      # the range of the factor by which a copy is played faster, which moves its pitch and formants
  tempo: null             # a range for the factor of its tempo, which is then independent of its voice
varieties:                # syllables that are not spoken with the tone of their label
  rounds: 0               # how many times at most to remove the misrecognised ones and train again; -1 is no limit
  matrix: false           # whether to weight the posteriors by the tone variety matrix
bigram: null              # for tone_encoder: whether to count a bigram of tonal syllables; null keeps that of init=
texts: null               # more text for that bigram: a file, a folder of .txt files, or a list of them
mce_margin: 0.0           # for model=hmm: the margin over competing hypotheses, in log likelihood per frame
feature_offsets: 0        # for model=hmm: train offsets of the features (fMPE) with so many Gaussians, and not the HMM
cache: null               # the feature cache; by default $TONEMODEL_CACHE or ~/.cache/tonemodel
checkpoint_seconds: 60.0  # how often last.ckpt is written within an epoch
allow_code: false         # let resume= and init= import the classes that they name
