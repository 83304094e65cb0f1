# Maximum mutual information over lattices, for model=hmm.
name: mmi
scale: 1.0  # of the paths' scores in their posteriors; below 1, more paths take part
