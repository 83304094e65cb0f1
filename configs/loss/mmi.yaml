# Maximum mutual information over lattices, for model=hmm.
name: mmi
