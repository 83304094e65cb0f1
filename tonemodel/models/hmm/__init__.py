"""Hidden Markov models with Gaussian-mixture states: the acoustic model, and the tone classifier."""
