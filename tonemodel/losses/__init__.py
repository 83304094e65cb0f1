"""Training criteria. Each maps scores (N, K) and true classes (N,) to a number, or else is a `LatticeLoss`."""

from torch import nn

from tonemodel.losses.lattice import MMILoss, MPELoss
from tonemodel.losses.mce import MCELoss

LOSSES = {"mce": MCELoss, "cross_entropy": nn.CrossEntropyLoss, "mmi": MMILoss, "mpe": MPELoss}
