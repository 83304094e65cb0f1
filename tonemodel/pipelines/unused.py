"""Warns of the settings that will have no effect."""

from collections.abc import Iterator
from typing import Any

from tonemodel.config.annotations import Role
from tonemodel.config.arguments import Arguments
from tonemodel.config.composition import stored_description
from tonemodel.config.overrides import file_settings
from tonemodel.config.plain import entries
from tonemodel.config.records import TrainConfig, VerbConfig, role_of
from tonemodel.progress import note
from tonemodel.settings import plain
from tonemodel.training.launch import is_first_rank
from tonemodel.training.options import GRADIENT_OPTIONS

_FOR_GRADIENTS = ("callbacks", "loss", "optimizer", *(f"trainer.{option}" for option in GRADIENT_OPTIONS))


def warn_of_unused_settings(arguments: Arguments, config: VerbConfig) -> None:
    """Only settings from the command line, an experiment or the user's own config count, and not a model's defaults."""
    if not isinstance(config, TrainConfig):
        _warn_of_missing_files(config)
        return
    if not is_first_rank():
        return
    no_epochs = config.trainer.get("max_epochs") == 0
    from_files = file_settings(arguments) if no_epochs or config.init else {}
    given = dict.fromkeys([*from_files, *(key.lstrip("+") for key in arguments.overrides)])
    if no_epochs and (keys := [key for key in given if _within(key, _FOR_GRADIENTS)]):
        note(
            f"Warning: trainer.max_epochs is 0, so these settings do not affect the model: {', '.join(keys)}. "
            "They are for gradient epochs, which follow the EM passes."
        )
    if config.init and (keys := list(_replaced_by_checkpoint(from_files, config.init, config.model))):
        note(
            f"Warning: init= keeps the model and features of its checkpoint, so these settings are not used: "
            f"{', '.join(keys)}. To use them, train without init=."
        )


def _warn_of_missing_files(config: VerbConfig) -> None:
    """What depends on the model or the data is left to each verb."""
    if not config.out:
        config.warn_of_unused("there is no out=", "overwrite")
    inputs = (section[name] for key, section, name in entries(config.settings) if role_of(key) is Role.INPUT)
    if config.settings.get("files") and not any(inputs):
        config.warn_of_unused("no text file is read", "encoding")


def _replaced_by_checkpoint(settings: dict[str, Any], init: str, taken: dict[str, Any]) -> Iterator[str]:
    """The settings of the model and features that differ from the checkpoint's."""
    settings = {key: value for key, value in settings.items() if _within(key, ("model", "features"))}
    if not settings:
        return
    description = stored_description(init)
    description["model"] |= {key: value for key, value in taken.items() if key != "name"}
    stored = {key: section[name] for key, section, name in entries(plain(description))}
    stored["model"] = settings.get("model") if "model.name" in settings else description["model"].get("name", "custom")
    yield from (f"{key}={value}" for key, value in settings.items() if value != stored.get(key))


def _within(key: str, sections: tuple[str, ...]) -> bool:
    return any(key == section or key.startswith(f"{section}.") for section in sections)
