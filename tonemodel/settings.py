"""Building objects from the plain data of a config, with errors that name the key and offer the nearest valid one."""

import inspect
import math
import pkgutil
from collections.abc import Callable, Mapping, Sequence
from numbers import Integral, Real
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, get_args, get_origin

from tonemodel.errors import TonemodelError, check_choice, require

T = TypeVar("T")

_SCALARS = {bool: "true or false", int: "a whole number", float: "a number", str: "a name", NoneType: "null"}


def bind(function: Callable[..., Any], settings: Mapping[str, Any], section: str = "") -> dict[str, Any]:
    """Check the names and types of `settings` against a function's parameters, and fill in its plain defaults."""
    prefix, parameters = f"{section}." if section else "", inspect.signature(function).parameters
    bound = {name: p.default for name, p in parameters.items() if isinstance(p.default, (*_SCALARS, tuple))}
    for key, value in settings.items():
        if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
            check_choice("setting", f"{prefix}{key}", [prefix + name for name in parameters])
        bound[key] = convert(f"{prefix}{key}", value, parameters[key].annotation) if key in parameters else value
    return bound


def build(name: str, factory: Callable[..., T], settings: object) -> T:
    """Check `settings` and call `factory` with them as its only arguments. Error messages begin with `name`."""
    try:
        if not isinstance(settings, Mapping):
            raise TonemodelError(f"settings are written {{name: value}}, not {settings!r}")
        arguments = bind(factory, settings)
        for key, parameter in inspect.signature(factory).parameters.items():
            value = arguments.get(key, parameter.default)
            require(value is not parameter.empty, f"the setting '{key}' is required")
            require(not (isinstance(value, float) and math.isinf(value)), f"{key} must be a number, not {value!r}")
        return factory(**arguments)
    except TonemodelError as error:
        raise TonemodelError(f"{name}: {error}") from None


def with_fields_of(record: type) -> Callable[[T], T]:
    """For a function whose `**settings` are a dataclass's fields: `bind` then finds their types and defaults."""

    def decorate(function: Any) -> Any:
        *own, _ = inspect.signature(function).parameters.values()
        function.__signature__ = inspect.Signature([*own, *inspect.signature(record).parameters.values()])
        return function

    return decorate


def locate(target: str) -> Any:
    """The object at a dotted import path."""
    try:
        return pkgutil.resolve_name(target)
    except (ImportError, AttributeError, ValueError) as error:
        raise TonemodelError(f"cannot import _target_ '{target}': {error}. Is its folder on PYTHONPATH?") from error


def is_list(value: object) -> bool:
    return isinstance(value, Sequence) and not isinstance(value, str | bytes)


def plain(value: Any) -> Any:
    """A copy made of plain dicts and lists, for YAML and checkpoints."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    return [plain(item) for item in value] if is_list(value) else value


def convert(key: str, value: Any, annotation: Any) -> Any:
    """The value as its annotated type, so that `1` and `1.0` are one setting. Other annotations are not checked."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    kinds = arguments if origin in (Union, UnionType) else (annotation,)
    if all(kind in _SCALARS for kind in kinds):
        for kind in kinds:
            if _fits(value, kind):
                return None if value is None else kind(value)
        allowed = " or ".join(_SCALARS[kind] for kind in kinds).replace(" or false or", ", false or")
        raise TonemodelError(f"{key} must be {allowed}, not {value!r}")
    if kinds[1:] == (NoneType,):
        return None if value is None else convert(key, value, kinds[0])
    if origin is Literal:
        check_choice(key, value, arguments)
    elif origin in (tuple, Sequence):
        require(is_list(value), f"{key} must be a list, not {value!r}")
        return tuple(convert(key, item, arguments[0]) for item in value)
    return value


def _fits(value: Any, kind: type) -> bool:
    if kind in (int, float):
        return (
            isinstance(value, Integral if kind is int else Real)
            and not isinstance(value, bool)
            and not math.isnan(value)
        )
    return isinstance(value, kind)
