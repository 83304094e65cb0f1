"""Building objects from plain settings, with errors that name the key and offer the nearest valid one."""

import inspect
import pkgutil
import types
import typing
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from tonemodel.errors import TonemodelError, check_choice, suggestion


def bind(function: Callable[..., Any], settings: Mapping[str, Any], section: str) -> dict[str, Any]:
    """Check `settings` against a function's parameters, and return them with its plain defaults filled in."""
    parameters = inspect.signature(function).parameters
    open_ended = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    for key, value in settings.items():
        if key in parameters:
            _check(f"{section}.{key}", value, parameters[key].annotation)
        elif not open_ended:
            known = [f"{section}.{name}" for name in parameters]
            raise TonemodelError(f"unknown key '{section}.{key}'. {suggestion(f'{section}.{key}', known)}")
    defaults = {name: p.default for name, p in parameters.items() if isinstance(p.default, _PLAIN)}
    return {**defaults, **settings}


def locate(target: str) -> Any:
    """The object at a dotted import path."""
    try:
        return pkgutil.resolve_name(target)
    except (ImportError, AttributeError, ValueError) as error:
        raise TonemodelError(f"cannot import _target_ '{target}': {error}. Is its folder on PYTHONPATH?") from error


_PLAIN = (bool, int, float, str, tuple, type(None))
_NAMES = {bool: "true or false", int: "a whole number", float: "a number", str: "text", type(None): "null"}


def _check(key: str, value: Any, annotation: Any) -> None:
    """Refuse a value that does not fit a simple annotation. Other annotations are not checked."""
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is typing.Literal:
        check_choice(key, value, arguments)
    elif origin is Sequence:
        if not isinstance(value, list | tuple):
            raise TonemodelError(f"{key} must be a list such as [{value}], not '{value}'.")
        for item in value:
            _check(f"each item of {key}", item, arguments[0])
    else:
        kinds = arguments if origin in (typing.Union, types.UnionType) else (annotation,)
        fits = type(value) in kinds or (type(value) is int and float in kinds)
        if not fits and all(kind in _NAMES for kind in kinds):
            raise TonemodelError(f"{key} must be {' or '.join(_NAMES[kind] for kind in kinds)}, not '{value}'.")
