defaults:
  - _self_
  - data: demo

checkpoint: aligner  # the shipped aligner or tone_ctc, or the run folder or file of any model=hmm or tone_ctc
text: null           # what each recording that is named says, in hanzi, pinyin or zhuyin
channel: null        # of the recordings that are named, counted from 0; null: mix down
dictionary: null     # for text=, a file of your own pronunciations, one per line: 银行 yin2 hang2
accent: mainland     # or taiwan: whose readings and neutral tones text= gets
encoding: null       # of text files without a byte-order mark, such as gbk or big5; null: detect it
out: null            # by default a new folder under runs/
overwrite: false     # replace files in out that align did not write, or that have changed; never an input
cache: null          # the cache of features and alignments; by default, for a corpus, $TONEMODEL_CACHE or ~/.cache/tonemodel
device: cpu          # or cuda, cuda:1, mps
allow_code: false    # let the checkpoint import its own model class
