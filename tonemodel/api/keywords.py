"""Converts the arguments of a Python call into those of a command line, so that both are composed and checked alike."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from tonemodel.config.annotations import Role
from tonemodel.config.arguments import KEY, Arguments
from tonemodel.config.records import role_of
from tonemodel.config.verbs import VERBS, choices, groups
from tonemodel.errors import TonemodelError, existing, require
from tonemodel.settings import convert, is_list


def as_arguments(verb: str, overrides: Sequence[Any], settings: Mapping[str, Any]) -> Arguments:
    """Strings among `overrides` are parsed as on the command line. Its mappings, and then `settings`, apply on top."""
    items = [one for item in overrides for one in (item if is_list(item) else [item])]
    words = [item for item in items if isinstance(item, str)]
    arguments = Arguments.parse(verb, words)
    require(
        not (arguments.multirun or arguments.print_config or arguments.info or "--help" in words),
        f"-m, --cfg, --info and --help are for the command line. To sweep, call tonemodel.{verb} in a loop.",
    )
    for item in [*items, settings]:
        if isinstance(item, Mapping):
            for name, value in item.items():
                for key, leaf in _flattened(str(name), plain_value(name, value), groups(verb)):
                    _add(arguments, key, leaf)
        elif not isinstance(item, str):
            is_file = isinstance(item, os.PathLike) and VERBS[verb].takes_files
            require(is_file, f"a positional argument must be a 'key=value' string or a dict, not {item!r:.80}")
    if VERBS[verb].takes_files:  # in the order given, whether as strings or as paths
        names = (item for item in items if isinstance(item, os.PathLike) or item in arguments.files)
        arguments.files = list(map(os.fspath, names))
    return arguments


def plain_value(key: object, value: Any) -> Any:
    """The value in the types that `config.yaml` can store. A class becomes its import path."""
    if isinstance(value, Mapping):
        return {name: plain_value(f"{key}.{name}", item) for name, item in value.items()}
    if is_list(value):
        return [plain_value(key, item) for item in value]
    if isinstance(value, type):
        return f"{value.__module__}.{value.__qualname__}"
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "tolist"):  # NumPy's and torch's numbers and arrays
        return value.tolist()
    if value is None or isinstance(value, str | int | float):
        return value
    raise TonemodelError(
        f"{key} must be a string, number, path, list or dict, not {value!r:.60}. "
        "Describe an object as {'_target_': its class, 'argument': value}."
    )


def _flattened(key: str, value: Any, group_defaults: Mapping[str, str]) -> Iterator[tuple[str, Any]]:
    """Dotted keys and their values. In a config group's dict, `layout` or `name` chooses the group's file."""
    if not isinstance(value, dict) or (not value and "." in key):
        yield key, value
        return
    value = dict(value)
    if "layout" in value and re.fullmatch(r"data|mix\.\w+", key):
        yield key if key == "data" else f"+data@{key}", value.pop("layout")
    elif key == "model" and "_target_" in value and "name" not in value:
        yield key, "custom"
    elif key in group_defaults and "name" in value and (key != "optimizer" or value["name"] in choices(key)):
        yield key, value.pop("name")  # any other optimizer.name is a class of torch.optim
    for name, item in value.items():
        yield from _flattened(f"{key}.{name}", item, group_defaults)


def _add(arguments: Arguments, key: str, value: Any) -> None:
    require(re.fullmatch(KEY, key, re.ASCII), f"'{key}' is not a valid key.")
    require(not re.match(r"\+*hydra\.", key), f"Hydra's own settings, such as {key}, have no effect here.")
    group_default = groups(arguments.verb).get(key.lstrip("+"))
    key = key.lstrip("+") if group_default else key
    if key == "config_dir":
        arguments.config_dir = None if value is None else existing(str(value), key).absolute()
    elif key == "config_name":
        arguments.config_name = convert(key, value, str | None)
    elif group_default and value is None:
        require(group_default == "null", f"{key} cannot be None. Choose from: {', '.join(choices(key))}.")
        arguments.overrides.pop(key, None)
    else:
        if role_of(key) is Role.MODELS and isinstance(value, str):
            value = [value]
        arguments.overrides[key], arguments.values[key] = str(value), value
