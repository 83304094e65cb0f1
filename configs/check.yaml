defaults:
  - _self_
  - data: null

text: null                     # what each recording says, in hanzi, pinyin or zhuyin; for a corpus, give data= instead
false_alarms: 0.05             # the share of native speakers' syllables that may be called wrong
reference: null                # a checks.tsv of native speech, whose scores set the threshold; by default a shipped one
checkpoint: tone_check         # a run folder, a checkpoint file or the name of a shipped model
merge: []                      # more models, whose log posteriors of the tones are averaged with its own
word_checkpoint: tone_word     # the model for isolated words of one or two syllables; null: the same as for sentences
format: table                  # or json, which also prints each syllable's hanzi and contours
out: null                      # a folder for checks.tsv, report.html and TextGrids
overwrite: false               # replace files in out that check did not write, or that have changed; never an input
aligner: null                  # a model that times the text; null: tone_encoder, which hears what was said
channel: null                  # of the recordings that are named, counted from 0; null: mix down
dictionary: null               # for text=, a file of your own pronunciations, one per line: 银行 yin2 hang2
accent: mainland               # or taiwan: whose readings and neutral tones text= gets
encoding: null                 # of text files without a byte-order mark, such as gbk or big5; null: detect it
cache: null                    # the feature cache; for recordings that are named, by default nothing is kept
device: cpu
allow_code: false              # let the checkpoint import its own model class
