# PLP and pitch, followed by the principal components of a frame network's log posteriors.
defaults:
  - plp_pitch
  - _self_

tandem:
  extractor: tandem
  checkpoint: toneme_mlp  # a run folder, a checkpoint file or a shipped model
  merge: []               # more networks with the same labels
  dimensions: null        # by default 25 at most
  steps: [speaker_norm]
