"""The recordings that are named on the command line of `predict` and `check`."""

import re
from collections.abc import Sequence
from pathlib import Path

from tonemodel.corpus.readers.listing import find_files
from tonemodel.errors import existing, require
from tonemodel.formats.media import MEDIA_SUFFIXES


def named_recordings(names: Sequence[str]) -> dict[str, Path]:
    """The files named, and the audio and video files in the folders named.

    Each stands under its name without its extension, numbered if an earlier file has the same name.
    """
    files = []
    for name in names:
        like_text = len(names) > 1 and not re.search(r"[./\\]", name) and not Path(name[:80]).exists()
        require(not like_text, f"'{name}' is not a file. If it is what was said, write text={name}")
        path = existing(name, "recording")
        files += sorted(find_files(path, MEDIA_SUFFIXES)) if path.is_dir() else [path]
    require(files, f"there is no audio file in {', '.join(names)}.")
    recordings, taken = {}, set[str]()
    for path in files:
        name, number = path.stem, 1
        while name.casefold() in taken:
            number += 1
            name = f"{path.stem}-{number}"
        taken.add(name.casefold())
        recordings[name] = path
    return recordings
