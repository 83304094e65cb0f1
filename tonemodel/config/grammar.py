"""Reading and writing single values in Hydra's override grammar."""

import re
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString


def parse_override(override: str) -> Override:
    return OverridesParser.create().parse_override(override)


def quoted(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()


def escaped(value: Any) -> Any:
    """A copy in whose texts OmegaConf does not interpolate `${...}`."""
    if isinstance(value, dict):
        return {name: escaped(item) for name, item in value.items()}
    if isinstance(value, list):
        return list(map(escaped, value))
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", value) if isinstance(value, str) else value


def exactly(text: str) -> str:
    """The value that Hydra reads back as exactly this text."""
    return quoted(escaped(text))
