"""The tasks that a model can declare. Each owns its examples, its loss, its final fitting and its settings."""
