"""Augmentation of samples on the training device: the modules that `augment=` lists."""
