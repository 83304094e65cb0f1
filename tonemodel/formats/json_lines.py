"""Lists of JSON objects: one object on each line, or spread over lines, or in an array."""

import ast
import json
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from tonemodel.errors import file_error
from tonemodel.formats.tables import Row, heading

_BETWEEN = re.compile(r"(?:[\s,\[\]]+|(?:#|//).*)*")
_NEXT_OBJECT = re.compile(r"\n[ \t]*\{")
_MAX_PROBLEMS = 100


def is_json(text: str) -> bool:
    return text.startswith("{", _after_gap(text, 0))


def json_rows(text: str, path: Path) -> Iterator[tuple[Row, list[str]]]:
    """A row for each object, and the fields that are empty in it as no text or number. A bad line is a bad row."""
    for line, fields, problem in _objects(text, path):
        cells = {name: _cell(value) for name, value in fields.items()}
        others = [name for name, cell in cells.items() if cell is None]
        yield Row(line, {name: cell or "" for name, cell in cells.items()}, problem), others


def json_items(text: str, path: Path) -> list[Any]:
    """The items of a JSON value or of several in a row, or of a list as Python prints it. Damage is an error."""
    decoder, space = json.JSONDecoder(strict=False), re.compile(r"\s*")
    values, at = [], len(text) - len(text.lstrip())
    try:
        while at < len(text):
            value, at = decoder.raw_decode(text, at)
            values.append(value)
            at += len(gap[0]) if (gap := space.match(text, at)) else 0
    except (ValueError, RecursionError) as error:
        values = []
        with suppress(ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
            values = [ast.literal_eval(line.strip()) for line in text.split("\n") if line.strip()]
        if not values:
            cause = f"this is not valid JSON ({getattr(error, 'msg', error)}). Is the file cut off?"
            raise file_error(path, cause, getattr(error, "lineno", None)) from None
    return [item for value in values for item in (value if isinstance(value, list) else [value])]


def _objects(text: str, path: Path) -> Iterator[tuple[int, dict[str, Any], str | None]]:
    """Each object with the line on which it starts, or no fields and the reason. Numbers stay as they are written."""
    decoder = json.JSONDecoder(
        parse_int=str, parse_float=str, parse_constant=str, object_pairs_hook=_fields, strict=False
    )
    line, counted, end, problems = 1, 0, 0, 0
    while (start := _after_gap(text, end)) < len(text):
        line, counted = line + text.count("\n", counted, start), start
        try:
            value, end = decoder.raw_decode(text, start)
            if not isinstance(value, dict):
                raise ValueError("it is not an object")
        except (ValueError, RecursionError) as error:
            problem = f"this is not valid JSON ({getattr(error, 'msg', error)})"
            if (problems := problems + 1) > _MAX_PROBLEMS:
                raise file_error(path, f"{problem}, like {_MAX_PROBLEMS} lines before it", line) from None
            end = match.start() if (match := _NEXT_OBJECT.search(text, start)) else len(text)
            yield line, {}, problem
        else:
            yield line, value, None


def _after_gap(text: str, start: int) -> int:
    """The position after any white space, commas, array brackets and comments."""
    return gap.end() if (gap := _BETWEEN.match(text, start)) else start


def _fields(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    seen: dict[str, Any] = {}
    for key, value in pairs:
        if value is not None and seen.setdefault(heading(key), value) != value:
            raise ValueError(f"'{key}' is given twice")
    return {
        key: "" if value is None else value for key, value in pairs if value is not None or heading(key) not in seen
    }


def _cell(value: Any) -> str | None:
    if isinstance(value, dict):  # Hugging Face's `audio`
        value = value.get("path")
    # JSON can hold half of a surrogate pair, which cannot be written out again.
    return value.encode(errors="replace").decode().strip() if isinstance(value, str) else None
