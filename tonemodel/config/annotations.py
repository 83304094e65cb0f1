"""The annotations of settings: what a text stands for, and which numbers are allowed."""

import math
from collections.abc import Callable
from enum import Enum, auto
from typing import Annotated, Any, NamedTuple


class Role(Enum):
    """What a text stands for."""

    INPUT = auto()  # a file or folder that is read, and so is never replaced
    INPUTS = auto()  # one of those, or a list of them
    OUTPUT = auto()  # a folder that is written to
    MODEL = auto()  # a run folder, a checkpoint file or the name of a shipped model
    MODELS = auto()  # a list of those
    TEXT = auto()


class Limit(NamedTuple):
    holds: Callable[[Any], bool]
    demand: str  # follows the key in the error message


Input = Annotated[str, Role.INPUT]
Inputs = Annotated[str | tuple[str, ...], Role.INPUTS]
Folder = Annotated[str, Role.OUTPUT]
Model = Annotated[str, Role.MODEL]
Models = Annotated[tuple[str, ...], Role.MODELS]
Text = Annotated[str, Role.TEXT]

Count = Annotated[int, Limit(lambda n: n >= 0, "must be 0 or more")]
Size = Annotated[int, Limit(lambda n: n >= 1, "must be at least 1")]
Number = Annotated[float, Limit(math.isfinite, "must be a number")]
Weight = Annotated[Number, Limit(lambda x: x >= 0, "cannot be negative")]
Scale = Annotated[Number, Limit(lambda x: x > 0, "must be positive")]

Section = dict[str, Any]
"""Settings that users extend. Their keys are checked when their objects are built."""


def between(least: float, most: float) -> Limit:
    return Limit(lambda x: least <= x <= most, f"must be from {least} to {most}")
