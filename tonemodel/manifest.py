"""The hidden file in an output folder that lists what each verb wrote there."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import NamedTuple

from tonemodel.files import write_text

MANIFEST = ".tonemodel.json"


class Written(NamedTuple):
    verb: str
    subject: str  # tells apart the results of one verb that may share a folder
    sha256: str


def read_manifest(folder: Path) -> dict[str, Written]:
    """The entries by their path within the folder. Without a usable manifest, every file counts as the user's."""
    try:
        entries = {name: Written(*entry) for name, entry in json.loads((folder / MANIFEST).read_bytes()).items()}
    except (OSError, ValueError, TypeError, AttributeError):
        return {}
    return {name: one for name, one in entries.items() if not Path(name).anchor and ".." not in Path(name).parts}


def write_manifest(folder: Path, entries: Mapping[str, Written]) -> None:
    if entries:
        write_text(folder / MANIFEST, json.dumps(entries, sort_keys=True) + "\n")
    else:
        (folder / MANIFEST).unlink(missing_ok=True)


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def without_results(paths: Iterable[Path]) -> list[Path]:
    """The paths that no verb wrote, so that a search of a folder does not take our results for the user's input."""
    manifest = cache(read_manifest)
    return [path for path in paths if path.name not in manifest(path.parent)]
