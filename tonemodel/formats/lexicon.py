"""The user's pronouncing dictionary: a word and then its syllables on each line."""

import re
from pathlib import Path

from tonemodel.errors import file_error
from tonemodel.formats.text import numbered_lines


def read_dictionary(path: Path) -> dict[str, list[str]]:
    """The syllables of each word, as they are written. Of several entries for a word, the first stands.

    Spaces, tabs, commas or semicolons separate the fields, `#` starts a comment, and the probabilities that MFA
    and Kaldi put after the word are passed over.
    """
    entries: dict[str, list[str]] = {}
    for number, line in numbered_lines(path):
        fields = re.findall(r'[^\s,;，；"]+', re.sub(r"(^|\s)#.*", "", line))
        if not fields:
            continue
        syllables = [field for field in fields[1:] if not re.fullmatch(r"[\d.]+", field)]
        if not syllables:
            raise file_error(path, f"'{fields[0]}' has no syllables. Write a line such as '银行 yin2 hang2'.", number)
        entries.setdefault(fields[0].rstrip(":：") or fields[0], syllables)
    return entries
