"""Building an extractor or a step from the plain data of a config, with its mistakes explained."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from numbers import Integral, Real
from types import UnionType
from typing import Any, Literal, TypeVar, get_args, get_origin

from tonemodel.errors import TonemodelError, check_choice, require

T = TypeVar("T")


def build(name: str, factory: Callable[..., T], settings: object) -> T:
    """Call `factory` with the settings, once their names and types have been checked against its signature."""
    try:
        if not isinstance(settings, Mapping):
            raise TonemodelError(f"settings are written {{name: value}}, not {settings!r}")
        parameters = inspect.signature(factory).parameters
        for key in settings:
            check_choice("setting", key, parameters)
        for key, parameter in parameters.items():
            require(key in settings or parameter.default is not parameter.empty, f"the setting '{key}' is required")
        return factory(**{key: _convert(key, value, parameters[key].annotation) for key, value in settings.items()})
    except TonemodelError as error:
        raise TonemodelError(f"{name}: {error}") from None


def is_list(value: object) -> bool:
    return isinstance(value, Sequence) and not isinstance(value, str | bytes)


def plain(value: Any) -> Any:
    """A copy made of dicts and lists, as YAML and checkpoints want it."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    return [plain(item) for item in value] if is_list(value) else value


def _convert(key: str, value: Any, kind: Any) -> Any:
    """The value as its annotated type, so that `1` and `1.0` name the same cache entry."""
    origin, arguments = get_origin(kind), get_args(kind)
    if origin is UnionType and arguments[1:] == (type(None),):
        return None if value is None else _convert(key, value, arguments[0])
    if origin is Literal:
        check_choice(key, value, arguments)
    elif origin is tuple:
        require(is_list(value), f"{key} must be a list, not {value!r}")
        return tuple(_convert(key, item, arguments[0]) for item in value)
    elif kind is bool:
        require(isinstance(value, bool), f"{key} must be true or false, not {value!r}")
    elif kind is str:
        require(isinstance(value, str), f"{key} must be a name, not {value!r}")
    elif kind is int:
        require(
            isinstance(value, Integral) and not isinstance(value, bool), f"{key} must be a whole number, not {value!r}"
        )
        return int(value)
    elif kind is float:
        number = isinstance(value, Real) and not isinstance(value, bool)
        require(number and math.isfinite(value), f"{key} must be a number, not {value!r}")
        return float(value)
    return value
