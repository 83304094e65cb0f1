# @package _global_
defaults:
  - override /features: two_stream
  - override /loss: mce
  - override /optimizer: gpd

model:
  name: hmm
  task: hmm
  units: right_context       # or initial_final, phone_like, toneme_cts, toneme_bn
  context: none              # the neighbouring phones that a unit depends on: left, right, both or demi
  cross_syllable: false      # whether contexts cross syllable boundaries
  sharing: null              # how contexts share states: backoff or tree; null is tree, but none for plain right
  context_states: 1000       # how many states sharing may add
  context_frames: 200        # minimum training frames for each added state
  states: 3                  # per unit, left to right
  skip: 0.0                  # the probability of jumping over a state inside a unit
  tying:                     # what has its own mixtures in each stream: unit, phone, toneme or tone
    cepstra: phone           # a stream that is not listed is tied by phone
    pitch: tone
  stream_weights: {}         # exponents of the streams' densities, as in {pitch: 1.5}
  components: 16             # Gaussians per mixture at most
  frames_per_component: 100  # training frames needed for each Gaussian of a mixture
  algorithm: viterbi         # or forward_backward
  beam: 150.0                # in log likelihood, while training
  monophone_passes: 8        # with one Gaussian per state and no contexts
  em_passes: 3               # over the whole corpus, after mixture splitting
  warmup_hours: 1.5          # hours of speech sampled for each earlier pass
  acoustic_scale: 0.1        # the weight of the likelihood against the tone prior, in tone posteriors
  codebook: null             # signal bias removal: a size, sizes to use in turn such as [16,32,64], or phones
  codewords: 1               # how many nearest codewords encode a frame; more than 1 is a soft decision
  speaker_transform: null    # vtln or fmllr: train on each speaker's transformed features
  genders: false             # also estimate means for male and for female speakers; decode chooses by likelihood

trainer:
  max_epochs: 0  # of MCE, MMI or MPE against the decoder's hypotheses
