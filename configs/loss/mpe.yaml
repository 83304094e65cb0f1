# Minimum phone error over lattices, for model=hmm.
name: mpe
scale: 1.0      # of the paths' scores in their posteriors; below 1, more paths take part
smoothing: 0.0  # the weight of an added MMI loss (I-smoothing)
