"""Checks a composed config against the keys and value types of its verb."""

import math
from typing import Any

import yaml

from tonemodel.cli.config.help import config_text, groups
from tonemodel.errors import TonemodelError, require, suggestion
from tonemodel.pipelines.config import CHECKPOINT_KEYS, PATH_KEYS, PATH_LIST_KEYS, Config, entries
from tonemodel.settings import convert

OPEN_SECTIONS = ("callbacks.", "features.", "logger.", "loss.", "model.", "optimizer.", "trainer.")
"""Sections that take new keys without Hydra's `+`. Their keys are checked when their objects are built."""

_ADVICE = {
    "data.root": "Name the corpus's layout too, as in data=folder.",
    "model": "A trained model is given as checkpoint=.",
    "objective": "It is for a search, as in -m hydra/sweeper=optuna.",
    "trainer": "Outside training, hardware is chosen with device=.",
}


def check_keys(config: Config, verb: str) -> None:
    """Raise an error for an unknown key, or for a value whose type differs from its default's."""
    defaults, sections = yaml.safe_load(config_text(verb)), groups(verb)
    del defaults["defaults"]
    if sections.pop("experiment", None):
        require("experiment" not in config, "an experiment's file must begin with the line '# @package _global_'.")
    for name, default in sections.items():
        if (name in config or default != "null") and not (name == "features" and config.get("init")):
            require(isinstance(config.get(name), dict), f"{name} must be a section of settings, chosen with {name}=.")
    _check_values({key: value for key, value in config.items() if key not in sections}, defaults, config)
    require("data" not in config or "layout" in config["data"], "data.layout= is required.")
    for name, data in config.get("mix", {}).items():
        require(isinstance(data, dict) and "layout" in data, f"mix.{name} needs a layout: +data@mix.{name}=folder")


def _check_values(section: Config, defaults: Config, config: Config, prefix: str = "") -> None:
    for name in section.keys() - defaults.keys():
        raise unknown_key(f"{prefix}{name}", config)
    for name, default in defaults.items():
        key, value = prefix + name, section.get(name)
        given = value is not None or default is None or name in ("aligner", "word_checkpoint")
        require(name in section and given, f"{key}= is required.")
        if isinstance(default, bool | int | float):
            require(math.isfinite(convert(key, value, type(default))), f"{key} must be a number, not {value!r}")
        elif isinstance(default, dict):
            require(isinstance(value, dict), f"{key} must be a section of settings, not {value!r}")
            if default:
                _check_values(section[name], default, config, f"{key}.")
        elif name in PATH_LIST_KEYS and isinstance(value, list):
            for path in value:
                convert(key, path, str)
        elif name in PATH_KEYS | CHECKPOINT_KEYS:
            convert(key, value, str | None)


def assign(config: Config, key: str, value: Any) -> None:
    """Set a dotted key, which must exist unless it has Hydra's `+` or is in OPEN_SECTIONS."""
    *parents, name = key.lstrip("+").split(".")
    section: Any = config
    for parent in parents:
        section = section.get(parent) if isinstance(section, dict) else None
    if not isinstance(section, dict) or not (name in section or key.startswith(("+", *OPEN_SECTIONS))):
        raise unknown_key(key.lstrip("+"), config)
    section[name] = value


def unknown_key(key: str, config: Config) -> TonemodelError:
    """An error that suggests the nearest valid key."""
    known, section = [other for other, _, _ in entries(config) if other != key], key.partition(".")[0]
    advice = _ADVICE.get(key) or (section not in config and _ADVICE.get(section))
    nested = [other for other in known if other.endswith(f".{key}")]
    hint = f"Did you mean '{nested[0]}'?" if nested else suggestion(key, ["experiment", *known])
    return TonemodelError(f"unknown key '{key}'. {advice or hint}")
