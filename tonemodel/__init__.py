"""Mandarin tone modelling in PyTorch."""
