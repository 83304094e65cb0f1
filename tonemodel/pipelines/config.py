"""A config as plain data: its YAML files, and the keys that hold paths."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from tonemodel.errors import file_error
from tonemodel.formats.text import read_text

PATH_KEYS = {
    "alignments",
    "baseline",
    "cache",
    "dictionary",
    "held_out",
    "hypotheses",
    "lattices",
    "lexicon",
    "lm",
    "out",
    "reference",
    "resume",
    "root",
    "texts",
    "word_list",
}
PATH_LIST_KEYS = {"lattices", "texts"}  # those that also take a list
CHECKPOINT_KEYS = {"aligner", "checkpoint", "init", "split_from", "tone_model", "word_checkpoint"}

Config = dict[str, Any]

CORPUS_KEYS = ("accent", "alignments", "dictionary", "encoding", "segment", "split", "split_from")
"""The keys that every corpus has, and that are not passed to its reader."""


def with_absolute_paths(config: Config) -> Config:
    """Make the config's paths absolute, in place, so that it means the same from any folder."""
    for key, section, name in entries(config):
        if name in PATH_LIST_KEYS and isinstance(paths := listed_paths(section[name]), list):
            section[name] = [str(Path(path).expanduser().absolute()) for path in paths if path]
        elif isinstance(section[name], str):
            path = Path(section[name])
            names_model = name in CHECKPOINT_KEYS or key.endswith(f"merge.{name}")
            names_encoder = (
                key.startswith("features.") and name == "model" and (path.expanduser() / "config.json").is_file()
            )
            if name in PATH_KEYS or names_encoder or (names_model and _holds_checkpoint(path.expanduser())):
                section[name] = str(path.expanduser().absolute())
    return config


def input_paths(config: Config) -> Iterator[Path]:
    """The files that the config names as inputs, and the checkpoints of the run folders that it names."""
    keys = (PATH_KEYS | CHECKPOINT_KEYS | {"files", "merge", "words"}) - {"cache", "out", "resume"}
    for _, section, name in entries(config):
        given = listed_paths(section[name]) if name in keys else None
        for item in given if isinstance(given, list) else [given]:
            if isinstance(item, str):
                path = Path(os.path.expanduser(item))  # noqa: PTH111 (never raises)
                yield from (path, path / "model.ckpt", path / "last.ckpt")


def listed_paths(value: str | list[str] | None) -> str | list[str] | None:
    """Paths reach us as typed, so `[a,b]` is read here, unless a file has that name."""
    if isinstance(value, str) and value.startswith("[") and value.endswith("]") and not os.path.lexists(value):
        return [path.strip(" '\"") for path in value[1:-1].split(",")]
    return value


def _holds_checkpoint(path: Path) -> bool:
    return path.is_file() or any(path.glob("*.ckpt"))


def verb_encoding(config: Config) -> str | None:
    """The encoding of the text files that a verb reads besides its corpora."""
    return config.get("encoding") or config.get("data", {}).get("encoding")


def as_yaml(config: Config) -> str:
    return yaml.safe_dump(config, sort_keys=False, allow_unicode=True)


def read_yaml(path: Path) -> Config:
    try:
        config = yaml.safe_load(read_text(path))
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
