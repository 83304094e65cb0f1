"""Training on Lightning: EM passes, gradient epochs, and resuming either."""
