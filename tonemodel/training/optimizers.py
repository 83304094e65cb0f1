"""The optimiser named in a config, and its learning rate schedule."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import nn

from tonemodel.errors import TonemodelError, choose, require
from tonemodel.models.neural.ensemble import Ensemble
from tonemodel.settings import bind, convert, locate
from tonemodel.training.muon import Muon
from tonemodel.training.schedules import Schedule

OPTIMIZERS = {
    name: value
    for name, value in vars(torch.optim).items()
    if isinstance(value, type) and issubclass(value, torch.optim.Optimizer) and value is not torch.optim.Optimizer
} | {"Muon": Muon}

ENCODER_SHARE = 0.01
"""The default learning rate of a pretrained encoder's layers, relative to that of the rest."""


class Optimization:
    """The `optimizer` section: a class by `name` or `_target_`, its arguments, a `schedule` and a `warmup` share."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        arguments = dict(settings)
        name, target = arguments.pop("name", None), arguments.pop("_target_", None)
        self.optimizer = locate(target) if target else choose("optimizer", name, OPTIMIZERS)
        self.schedule = Schedule(arguments.pop("schedule", "constant"), arguments.pop("warmup", 0.0))
        self.encoder_lr = convert("optimizer.encoder_lr", arguments.pop("encoder_lr", None), float | None)
        bind(self.optimizer, arguments, "optimizer")
        self.arguments = arguments

    def build(self, model: nn.Module) -> torch.optim.Optimizer:
        tuned = model.encoder_parameters() if isinstance(model, Ensemble) else []
        require(
            tuned or self.encoder_lr is None,
            "optimizer.encoder_lr needs features.pretrained.tuned_layers above 0, or model.encoder.",
        )
        require((self.encoder_lr or 0) >= 0, "optimizer.encoder_lr cannot be negative.")
        others = set(tuned)
        try:
            optimizer = self.optimizer([p for p in model.parameters() if p not in others], **self.arguments)
            if tuned:
                rate = optimizer.defaults["lr"] * ENCODER_SHARE if self.encoder_lr is None else self.encoder_lr
                optimizer.add_param_group(
                    {"params": [p for p in tuned if p.requires_grad], "lr": rate, "adamw": not model.tuned}
                )
        except (TypeError, ValueError) as error:
            raise TonemodelError(f"bad optimizer settings {self.arguments}: {error}") from error
        names = {parameter: name for name, parameter in model.named_parameters()}
        for group in optimizer.param_groups:
            group["param_names"] = [names[one] for one in group["params"]]
        optimizer.register_load_state_dict_pre_hook(_in_own_order)
        return optimizer

    def check(self, model: nn.Module) -> None:
        """Raise an error now for a mistake that would otherwise wait for the end of the EM passes."""
        self.schedule.build(self.build(model))


def _in_own_order(optimizer: torch.optim.Optimizer, stored: dict[str, Any]) -> dict[str, Any]:
    """A stored state whose parameters are matched by their names, where it has them. torch goes by their order."""
    groups = []
    for own, group in zip(optimizer.param_groups, stored["param_groups"], strict=True):
        names = own["param_names"]
        indices = dict(zip(group.get("param_names", names), group["params"], strict=True))
        groups.append(group | {"params": [indices[name] for name in names], "param_names": names})
    return stored | {"param_groups": groups}
