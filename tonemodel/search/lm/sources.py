"""The lines of the files that `texts=` names, for a language model or for a bigram of tonal syllables."""

from collections.abc import Sequence
from pathlib import Path

from tonemodel.errors import existing, file_error, require
from tonemodel.formats.text import numbered_lines
from tonemodel.manifest import without_results
from tonemodel.progress import note
from tonemodel.search.lm.sentences import normalised


def read_sources(paths: str | Sequence[str] | None) -> dict[str, list[str]]:
    """The lines of each file or folder of `texts=`."""
    sources: dict[str, list[str]] = {}
    for path in filter(None, [paths] if isinstance(paths, str) else paths or ()):
        require(path not in sources, f"texts lists '{path}' twice.")
        sources[path] = read_lines(existing(path, "texts"))
    return sources


def without_sentences(sources: dict[str, list[str]], excluded: set[str]) -> dict[str, list[str]]:
    """The sources without the lines whose `normalised` form is excluded."""
    if not excluded:
        return sources
    what = "sentences that are also held out or in the corpus's other splits"
    return {source: lines_without(lines, excluded, f"{what}, from {source}") for source, lines in sources.items()}


def read_lines(path: Path) -> list[str]:
    files = without_results(sorted([*path.rglob("*.txt"), *path.rglob("*.txt.gz")])) if path.is_dir() else [path]
    if not files:
        raise file_error(path, "the folder holds no .txt files.")
    return [line for file in files for _, line in numbered_lines(file)]


def lines_without(lines: list[str], excluded: set[str], what: str) -> list[str]:
    kept = [line for line in lines if normalised(line) not in excluded]
    if len(kept) < len(lines):
        note(f"Left out {len(lines) - len(kept)} {what}.")
    return kept
