"""Training criteria that work with any scorer: each maps scores (N, K) and true classes (N,) to a number."""

from torch import nn

from tonemodel.losses.mce import MCELoss

LOSSES = {"mce": MCELoss, "cross_entropy": nn.CrossEntropyLoss}
