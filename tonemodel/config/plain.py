"""Settings as plain data: their YAML files, their corpora, and the paths in them."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from tonemodel.config.annotations import Role, Section
from tonemodel.config.records import role_of
from tonemodel.config.verbs import defaults
from tonemodel.errors import file_error
from tonemodel.formats.text import read_text
from tonemodel.settings import plain


def with_corpus_defaults(section: Section) -> Section:
    """A corpus's section with the keys that every corpus has, in place of any that it lacks or leaves null."""
    return section | {key: value for key, value in defaults("corpus").items() if section.get(key) is None}


def with_absolute_paths(settings: Section) -> Section:
    """A copy that means the same from any folder."""
    settings = plain(settings)
    for key, role, section, name in _texts(settings):
        path = _path(section[name])
        is_model = role in (Role.MODEL, Role.MODELS) and _holds_checkpoint(path)
        is_encoder = (
            key.startswith(("features.", "model.encoder.")) and name == "model" and (path / "config.json").is_file()
        )
        if role in (Role.INPUT, Role.INPUTS, Role.OUTPUT) or is_model or is_encoder:
            section[name] = str(path.absolute())
    return settings


def input_paths(settings: Section) -> Iterator[Path]:
    """The files that the settings name as inputs, and the checkpoints of the run folders that they name."""
    for _, role, section, name in _texts(settings):
        if role in (Role.INPUT, Role.INPUTS, Role.MODEL, Role.MODELS):
            path = _path(section[name])
            yield from (path, path / "model.ckpt", path / "last.ckpt")


def _texts(settings: Section) -> Iterator[tuple[str, Role | None, Any, Any]]:
    """The `entries` that are texts, with their roles. An item of a list has the list's."""
    for key, section, name in entries(settings):
        if isinstance(section[name], str) and section[name]:
            yield key, role_of(key.rpartition(".")[0] if isinstance(section, list) else key), section, name


def _path(text: str) -> Path:
    return Path(os.path.expanduser(text))  # noqa: PTH111 (never raises)


def _holds_checkpoint(path: Path) -> bool:
    return path.is_file() or any(path.glob("*.ckpt"))


def as_yaml(settings: Section) -> str:
    return yaml.safe_dump(settings, sort_keys=False, allow_unicode=True)


def read_yaml(path: Path, loader: type[yaml.SafeLoader | yaml.BaseLoader] = yaml.SafeLoader) -> Section:
    try:
        config = yaml.load(read_text(path), loader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        cause = f"this is not valid YAML: {getattr(error, 'problem', error)}."
        raise file_error(path, cause, mark.line + 1 if mark else None) from error
    if not isinstance(config, dict):
        raise file_error(path, "a config must be a mapping of keys to values.")
    return config


def entries(section: Any, prefix: str = "") -> Iterator[tuple[str, Any, Any]]:
    """Every value's dotted key, the dict or list that holds it, and its key or index there."""
    for name in list(section) if isinstance(section, dict) else range(len(section)):
        yield f"{prefix}{name}", section, name
        if isinstance(section[name], dict | list):
            yield from entries(section[name], f"{prefix}{name}.")
