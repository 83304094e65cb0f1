"""Reading and writing single values in Hydra's override grammar."""

import re

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString


def parse_override(override: str) -> Override:
    return OverridesParser.create().parse_override(override)


def quoted(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()


def escaped(text: str) -> str:
    """The text in a form in which OmegaConf does not interpolate `${...}`."""
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", text)


def exactly(text: str) -> str:
    """The value that Hydra reads back as exactly this text."""
    return quoted(escaped(text))
