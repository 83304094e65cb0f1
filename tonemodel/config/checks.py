"""Checks plain settings against the annotations of a record, and builds that record."""

from dataclasses import MISSING, fields, is_dataclass
from types import NoneType, UnionType
from typing import Annotated, Any, TypeVar, Union, get_args, get_origin

from tonemodel.config.annotations import Limit, Section
from tonemodel.config.plain import entries
from tonemodel.errors import TonemodelError, require, suggestion
from tonemodel.settings import convert, is_list

T = TypeVar("T")

_ADVICE = {
    "data.root": "Name the corpus's layout too, as in data=folder.",
    "experiment": "An experiment's file must begin with the line '# @package _global_'.",
    "language": "Only train takes it. The other verbs use that of their checkpoint= or aligner=.",
    "model": "A trained model is given as checkpoint=.",
    "objective": "It is for a search, as in -m hydra/sweeper=optuna.",
    "trainer": "Outside training, hardware is chosen with device=.",
}


def checked(record: type[T], settings: Section) -> T:
    """The settings as a record. An unknown key, a missing one or a wrong value is an error that names it."""
    return _record(record, settings, "", settings)


def unknown_key(key: str, settings: Section) -> TonemodelError:
    """An error that suggests the nearest valid key."""
    known, section = [other for other, _, _ in entries(settings) if other != key], key.partition(".")[0]
    advice = _ADVICE.get(key) or (section not in settings and _ADVICE.get(section))
    nested = [other for other in known if other.endswith(f".{key}")]
    hint = f"Did you mean '{nested[0]}'?" if nested else suggestion(key, ["experiment", *known])
    return TonemodelError(f"unknown key '{key}'. {advice or hint}")


def _record(record: Any, section: Section, prefix: str, settings: Section) -> Any:
    """Two fields are no keys: `settings` gets the whole section, and `options` the keys that have no field."""
    if prefix.startswith("mix."):
        require("layout" in section, f"{prefix[:-1]} needs a layout: +data@{prefix[:-1]}=folder")
    known = {one.name: one for one in fields(record)}
    others = {name: value for name, value in section.items() if name not in known.keys() - {"settings", "options"}}
    if others and "options" not in known:
        raise unknown_key(f"{prefix}{next(iter(others))}", settings)
    values = {name: value for name, value in [("settings", section), ("options", others)] if known.pop(name, None)}
    for name, one in known.items():
        if name in section or one.default is MISSING:
            values[name] = _value(prefix + name, section.get(name), one.type, settings)
            require(name in section, f"{prefix}{name}= is required.")
    return record(**values)


def _value(key: str, value: Any, annotation: Any, settings: Section) -> Any:
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        value = _value(key, value, parts[0], settings)
        for limit in parts:
            if isinstance(limit, Limit) and not limit.holds(value):
                raise TonemodelError(f"{key} {limit.demand}, not {value!r}.")
        return value
    if origin is UnionType and set(parts) <= {bool, int, str, NoneType}:
        return convert(key, value, annotation)
    if origin in (Union, UnionType):  # of a type, perhaps a tuple of it, and perhaps None
        fitting = [part for part in parts if get_origin(part) is tuple and is_list(value)]
        return None if value is None and NoneType in parts else _value(key, value, [*fitting, *parts][0], settings)
    if origin is tuple:
        items = value if is_list(value) else [] if value is None else [value]
        return tuple(_value(key, item, parts[0], settings) for item in items)
    if origin is dict or is_dataclass(annotation):
        require(isinstance(value, dict), f"{key} must be a section of settings, not {value!r}. See --help.")
        if origin is not dict:
            return _record(annotation, value, f"{key}.", settings)
        return {name: _value(f"{key}.{name}", item, parts[1], settings) for name, item in value.items()}
    require(value is not None or annotation is Any, f"{key}= is required.")
    return convert(key, value, annotation)
