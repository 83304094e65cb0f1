"""The swept overrides of a command, in Hydra's grammar, and back from a sweeper's choices to values as typed."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from hydra.core.override_parser.types import Glob, IntervalSweep
from hydra.errors import HydraException

from tonemodel.config.arguments import Arguments, is_literal
from tonemodel.config.grammar import exactly, parse_override
from tonemodel.errors import require


class SearchSpace:
    """A sweep is `a,b`, or one of Hydra's functions such as `range(1,4)` and `interval(0.1,1)`."""

    def __init__(self, arguments: Arguments) -> None:
        self._sweeps: dict[str, str] = {}
        self._typed: dict[str, str] = {}  # for each override whose value had to be quoted
        overrides = dict(arguments.overrides)
        for key, value in arguments.overrides.items():
            if texts := _texts(key, value):
                if len(texts) > 1:
                    self._sweeps[key] = ",".join(map(exactly, texts))
                    self._typed |= {f"{key}={exactly(text)}": text for text in texts}
            elif (override := parse_override(f"{key}={value}")).is_sweep_override():
                require(not isinstance(override.value(), Glob), _list_them(key))
                first = (
                    list(itertools.islice(override.sweep_string_iterator(), 2)) if override.is_discrete_sweep() else []
                )
                if len(first) == 1:
                    overrides[key] = first[0]
                else:
                    self._sweeps[key] = value
        self.arguments = replace(arguments, overrides=overrides)

    def fixed(self) -> Arguments:
        """The arguments without the swept overrides."""
        overrides = {key: value for key, value in self.arguments.overrides.items() if key not in self._sweeps}
        return replace(self.arguments, overrides=overrides)

    def swept(self) -> list[str]:
        """The swept overrides, for a sweeper."""
        return [f"{key}={sweep}" for key, sweep in self._sweeps.items()]

    def grid(self) -> Iterator[tuple[str, ...]]:
        """Every combination, in the order of Hydra's basic sweeper."""
        for key, sweep in self._sweeps.items():
            require(
                parse_override(f"{key}={sweep}").is_discrete_sweep(), _list_them(key, ", or add hydra/sweeper=optuna")
            )
        return itertools.product(*itertools.starmap(_choices, self._sweeps.items()))

    def sample(self) -> tuple[str, ...]:
        """The first value of each swept key."""
        return tuple(
            choice for key, sweep in self._sweeps.items() for choice in itertools.islice(_choices(key, sweep), 1)
        )

    def as_typed(self, choice: Sequence[str]) -> dict[str, str]:
        """The overrides that a sweeper has chosen for one run."""
        return {line.partition("=")[0]: self._typed.get(line, line.partition("=")[2]) for line in choice}


def _texts(key: str, value: str) -> list[str]:
    """The values of an override that Hydra's grammar must not or cannot read. For any other there are none."""
    if is_literal(key):
        is_one = key == "text" or Path(value[:255]).expanduser().exists()
        return [value] if is_one else re.split(r",(?![^[]*\])", value)  # a list [a,b] is one value
    try:
        parse_override(f"{key}={value}")
    except HydraException:
        return [value] if value.startswith(("[", "{")) else value.split(",")
    return []


def _choices(key: str, sweep: str) -> Iterator[str]:
    """An override for each value of the sweep. Of an interval, only the start."""
    override = parse_override(f"{key}={sweep}")
    interval = override.value()
    values = [interval.start] if isinstance(interval, IntervalSweep) else override.sweep_string_iterator()
    return (f"{key}={value}" for value in values)


def _list_them(key: str, alternative: str = "") -> str:
    return f"list the values of {key}, with commas between{alternative}."
