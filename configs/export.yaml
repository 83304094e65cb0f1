defaults:
  - _self_
  - data: demo
  - features: null

checkpoint: ???    # a run folder, a checkpoint file or the name of a shipped model
merge: []          # more models to average with: by frame if their labels are the same, and otherwise by syllable
alone: false       # score each recording without the speaker's other recordings, as predict does
bigram: true       # for rows of syllables, use tone_encoder's bigram, which favours the tones of common words
format: npz        # npz, kaldi or htk; onnx writes the network itself
input: features    # of format=onnx; audio: samples at 16 kHz; batch: padded recordings and lengths; stream: a chunk and a state
kind: posteriors   # or log_posteriors, log_likelihoods (divided by the priors), tandem
level: auto        # a row per frame or per syllable; auto takes frames if the model has them
units: null        # of a CTC head: tonal_syllables (tone_ctc's default), base_syllables, tones, initials or finals
lexicon: null      # words to spell in those units for a CTC decoder, such as the lexicon.txt of `tonemodel lm`
framing: native    # or kaldi, kaldi_no_snip, htk: as many rows as their features of 25 ms windows have
dimensions: null   # of kind=tandem, by default 25 at most; features= puts more streams before them
aligner: aligner   # aligns data that has no alignments, for rows of syllables
text: null         # what each recording that is named says, for rows of syllables
channel: null      # of the recordings that are named, counted from 0; null: mix down
dictionary: null   # for text=, a file of your own pronunciations, one per line: 银行 yin2 hang2
accent: mainland   # or taiwan: whose readings and neutral tones text= gets
encoding: null     # of text files without a byte-order mark, such as gbk or big5; null: detect it
out: null          # by default a new folder under runs/
overwrite: false   # replace files in out that export did not write, or that have changed; never an input
device: cpu
precision: null    # of a pretrained encoder: float32 (the default), or the faster bfloat16 or auto; of format=onnx: int8
cache: null        # the feature cache; by default, for a corpus, $TONEMODEL_CACHE or ~/.cache/tonemodel
allow_code: false  # let the checkpoint import its own model class
