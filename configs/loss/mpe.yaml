# Minimum phone error over lattices, for model=hmm.
name: mpe
