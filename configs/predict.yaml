defaults:
  - _self_

text: null                # what each recording says, in hanzi, pinyin or zhuyin; without it syllables are detected
channel: null             # the channel to read, counted from 0; null: mix down
sample_rate: null         # of raw 16-bit audio on standard input, for which the file name is -; null: 16000
checkpoint: tone_encoder  # a run folder, a checkpoint file or a shipped model's name; for -, tone_stream
merge: []                 # more models, whose log posteriors of the tones are averaged with its own
bigram: true              # use tone_encoder's bigram of tonal syllables, which favours the tones of common words
format: table             # or json, which also prints each syllable's hanzi and contours
out: null                 # a folder for a TextGrid and a picture of each recording
overwrite: false          # replace files in out that predict did not write, or that have changed; never an input
aligner: aligner          # the model that aligns the text
dictionary: null          # a file of your own pronunciations, one per line: 银行 yin2 hang2
accent: mainland          # or taiwan: whose readings and neutral tones the text gets
encoding: null            # of text files without a byte-order mark, such as gbk or big5; null: detect it
cache: null               # a folder that keeps the features for next time; by default nothing is kept
device: cpu
allow_code: false         # let the checkpoint import its own model class
