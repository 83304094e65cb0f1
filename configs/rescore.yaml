defaults:
  - _self_
  - data: demo
  - experiment: null

checkpoint: tone_encoder  # any tone model; oracle takes the tones of the transcripts, and none adds no scores
lattices: ???             # a file or folder: SLF or Kaldi lattices, N-best lists, or Whisper, WeNet or FunASR results
                          # A list of these, as [a,b], combines several systems by consensus.
words: null               # the words.txt of Kaldi's lattices; by default the one beside them
word_aligned: false       # Kaldi's lattices come from lattice-align-words, so their times can be used
tone_weight: 0.1          # per frame; 0.05 suits the models of pitch alone, and 0 keeps the lattices' best paths
syllable_weight: null     # of a CTC model's base syllables, within the tone score; 5 for tone_ctc on N-best lists, else 0
min_frames: 0             # a shorter syllable gets a constant score
max_entropy: null         # a syllable whose tone posteriors have more, in nats, gets the lattice's own; 1.61 is the most
prune: true               # of the oracle: prune links with a wrong tone; false scores them as a tone model would
acoustic_scale: null      # relative to the language model; by default each lattice's own
word_penalty: null        # added for each word; by default each lattice's own
consensus: false          # take each character or syllable from a confusion network, with a confidence
posterior_scale: null     # with consensus: the factor on the paths' scores, or a list with one per system; by default 1
system_weights: null      # a list with each system's weight; by default they are equal
tune: null                # grid or simplex: fit the weights and scales to this data, which must be held out
nbest: 0                  # hypotheses per utterance in nbest.tsv
baseline: null            # the out folder of another run, for a significance test
aligner: aligner          # finds the syllable times that a lattice lacks
out: null                 # by default a new folder under runs/
overwrite: false          # replace files in out that rescore did not write, or that have changed; never an input
device: cpu               # or cuda, cuda:1, mps
cache: null               # the feature cache; by default $TONEMODEL_CACHE or ~/.cache/tonemodel
allow_code: false         # let the checkpoint import its own model class
