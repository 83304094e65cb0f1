"""The settings of the verbs: composed by Hydra, and checked into a typed record for each."""
