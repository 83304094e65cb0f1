"""`optimizer.schedule`: a class of `torch.optim.lr_scheduler`, or a shape over the whole run."""

import inspect
import itertools
import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from torch.optim import Optimizer, lr_scheduler
from torch.optim.lr_scheduler import CyclicLR, LRScheduler, OneCycleLR, ReduceLROnPlateau

from tonemodel.errors import TonemodelError, check_choice, require
from tonemodel.settings import bind, locate
from tonemodel.training.monitors import METRICS, best_mode

SHAPES: dict[str, Callable[[float], float]] = {
    "constant": lambda done: 1.0,
    "linear": lambda done: 1 - done,  # the learning rate decay of generalised probabilistic descent
    "cosine": lambda done: (1 + math.cos(math.pi * done)) / 2,
}

SCHEDULERS = {
    name: value
    for name, value in vars(lr_scheduler).items()
    if isinstance(value, type) and issubclass(value, LRScheduler) and not name.endswith("LRScheduler")
}

_KEY = "optimizer.schedule"
_ANY_LENGTH = 1000


class Shaped(LRScheduler):
    """One of the SHAPES, as a function of the share of the run that is done, after a `warmup` share."""

    def __init__(self, optimizer: Optimizer, shape: str, warmup: float, total_steps: int) -> None:
        self.shape, self.warmup, self.total_steps = shape, warmup, total_steps
        super().__init__(optimizer)

    def get_lr(self) -> list[Any]:
        step, steps = self.last_epoch, max(self.total_steps, 1)
        factor = SHAPES[self.shape](step / steps) * min((step + 1) / max(self.warmup * steps, 1), 1)
        return [group["initial_lr"] * factor for group in self.optimizer.param_groups]

    def go_to(self, step: int, total_steps: int) -> None:
        """Take the rates of this step. A resumed run may have another length than it began with."""
        self.last_epoch, self.total_steps = step, total_steps
        for group, rate in zip(self.optimizer.param_groups, self.get_lr(), strict=True):
            group["lr"] = rate


class Schedule:
    """A scheduler class by `name` or `_target_`, its arguments, and an `interval` or, on a plateau, a `monitor`."""

    def __init__(self, settings: Any, warmup: Any = 0.0) -> None:
        require(isinstance(warmup, int | float) and 0 <= warmup < 1, "optimizer.warmup is a share from 0 to 1.")
        shaped = str(settings) in SHAPES
        require(
            shaped or not warmup,
            "optimizer.warmup does not apply to torch's schedulers. Set it to 0, and warm up with SequentialLR.",
        )
        self.scheduler: Any
        self.scheduler, self.arguments = (
            (Shaped, {"shape": settings, "warmup": warmup}) if shaped else _class_and_arguments(settings)
        )
        self.monitor: str | None = None
        self.interval = "step" if self.scheduler in (Shaped, OneCycleLR, CyclicLR) else "epoch"
        if isinstance(self.scheduler, type) and issubclass(self.scheduler, ReduceLROnPlateau):
            self.monitor = monitor = self.arguments.pop("monitor", "dev_loss")
            check_choice(f"{_KEY}.monitor", monitor, METRICS)
            self.arguments.setdefault("mode", best_mode(monitor))
        else:
            self.interval = self.arguments.pop("interval", self.interval)
            check_choice(f"{_KEY}.interval", self.interval, ("step", "epoch"))

    def build(self, optimizer: Optimizer, steps: int = _ANY_LENGTH, epochs: int = _ANY_LENGTH) -> LRScheduler:
        """The scheduler for a run of this length. The length does not matter if a stored state will be loaded."""
        try:
            return _built(self.scheduler, self.arguments, optimizer, steps if self.interval == "step" else epochs)
        except TonemodelError:
            raise
        except (ArithmeticError, IndexError, KeyError, TypeError, ValueError) as error:
            raise TonemodelError(f"bad {_KEY} settings {self.arguments}: {error}") from error


def _class_and_arguments(settings: Any) -> tuple[Any, dict[str, Any]]:
    arguments = dict(settings) if isinstance(settings, Mapping) else {"name": settings}
    name, target = arguments.pop("name", None), arguments.pop("_target_", None)
    arguments.pop("_partial_", None)  # Hydra users write it, since the optimiser comes later
    if target:
        return locate(target), arguments
    require(name, f"{_KEY} needs a name, as in {_KEY}.name=StepLR.")
    check_choice("schedule", name, [*SHAPES, *SCHEDULERS])
    require(name in SCHEDULERS, f"the schedule '{name}' has no settings and cannot be combined. Write {_KEY}={name}.")
    return SCHEDULERS[name], arguments


def _built(scheduler: Any, given: Mapping[str, Any], optimizer: Optimizer, length: int) -> LRScheduler:
    """A scheduler that will be stepped `length` times. Its own length and `max_lr` default to those of the run."""
    defaults = {
        "T_max": length,
        "total_steps": None if "steps_per_epoch" in given else length,
        "max_lr": [group["lr"] for group in optimizer.param_groups],
    }
    parameters = inspect.signature(scheduler).parameters
    bind(scheduler, given, _KEY)
    arguments = {name: value for name, value in defaults.items() if name in parameters}
    arguments |= {name: _with_functions(value) for name, value in given.items() if name != "schedulers"}
    if "schedulers" in given:  # SequentialLR, whose milestones divide the length, or ChainedScheduler
        starts = [0, *given.get("milestones", [])]
        lengths = [max(stop - start, 1) for start, stop in itertools.pairwise([*starts, length])]
        arguments["schedulers"] = [
            _built(*_class_and_arguments(part), optimizer, own)
            for part, own in zip(given["schedulers"], itertools.cycle(lengths))
        ]
    return scheduler(optimizer=optimizer, **arguments)


def _with_functions(value: Any) -> Any:
    """The argument, in which `{_target_: path}` stands for a function such as `lr_lambda`."""
    if isinstance(value, Mapping) and "_target_" in value:
        function, arguments = _class_and_arguments(value)
        return partial(function, **arguments)
    return [_with_functions(item) for item in value] if isinstance(value, list) else value
