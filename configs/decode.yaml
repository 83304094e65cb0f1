defaults:
  - _self_
  - data: demo
  - adaptation: null
  - experiment: null

checkpoint: toneme_mlp  # tone_ctc, an HMM, or a frame network over tonemes; with asr, the default is tone_ctc
lexicon: null           # words and their tonal syllables; without it and lm, the words are the syllables
lm: null                # an ARPA language model, such as `tonemodel lm` writes
tone_model: null        # an sptm or msptm checkpoint, which scores each word as it ends
acoustic_scale: null    # relative to the language model; by default 0.1 for an HMM, 0.3 for a frame network, 1 for CTC
word_penalty: null      # added for each word; by default 0 with lm or CTC, and otherwise -5. With asr: -5.4
tone_weight: null       # per frame, of the tone_model's log posteriors; by default 0.05. With asr: 0.5
beam: 12.0              # pruning threshold below the best path at each frame, in the language model's log units
max_active: 1000        # maximum active paths per frame
lattice_beam: 6.0       # lattice pruning threshold below the best complete path
asr: null               # a Whisper model or folder, such as openai/whisper-small, that replaces our own search
asr_beam: null          # with asr: Whisper's beam size; by default 5
asr_prompt: null        # with asr: the text that Whisper takes as context, or none; by default a Mandarin sentence
syllable_weight: null   # with asr: of the base syllables' CTC score, where Whisper's score has 1; by default 0.65
syllable_bonus: null    # with asr: added for each syllable; by default 5
edit_weight: null       # with asr: of the score that edits to Whisper's hypotheses lose; by default 0.9
tune: null              # with asr: grid or simplex fits those three, tone_weight and word_penalty to held-out data
consensus: false        # take each character or syllable from a confusion network, with a confidence
posterior_scale: null   # with consensus: the factor on the paths' scores before they become posteriors; by default 1
nbest: 0                # hypotheses per utterance in nbest.tsv
baseline: null          # the out folder of another run, for a significance test
text: null              # what each recording that is named says, to count the errors against
channel: null           # of the recordings that are named, counted from 0; null: mix down
dictionary: null        # for text=, a file of your own pronunciations, one per line: 银行 yin2 hang2
accent: mainland        # or taiwan: whose readings and neutral tones text= gets
encoding: null          # of text files without a byte-order mark, such as gbk or big5; null: detect it
out: null               # by default a new folder under runs/
overwrite: false        # replace files in out that decode did not write, or that have changed; never an input
device: cpu             # or cuda, cuda:1, mps
cache: null             # the feature cache; by default, for a corpus, $TONEMODEL_CACHE or ~/.cache/tonemodel
allow_code: false       # let a checkpoint import its own model class
