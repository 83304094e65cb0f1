"""Helpers for the readers: finding files, and naming recordings, segments and splits."""

import os
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from itertools import count, product
from pathlib import Path, PureWindowsPath

from tonemodel.corpus.records import Utterance
from tonemodel.corpus.skipped import Skipped
from tonemodel.errors import TonemodelError, file_error, require
from tonemodel.formats.audio import AudioSource
from tonemodel.formats.media import AUDIO_SUFFIXES, MEDIA_SUFFIXES

NO_AUDIO = "there is text but no audio file"

_DEEPEST = 100  # folders in a path; a longer one is damaged text
_SPLIT_NAMES = {
    **dict.fromkeys(("train", "training", "训练", "训练集"), "train"),
    **dict.fromkeys(("dev", "development", "val", "valid", "validation", "验证", "验证集", "开发集"), "dev"),
    **dict.fromkeys(("test", "testing", "eval", "evaluation", "测试", "测试集"), "test"),
}


def split_named(name: str) -> str | None:
    """The split that a folder or a cell stands for, if any."""
    return _SPLIT_NAMES.get(name.lower())


def split_in(name: str) -> str | None:
    """The split that is named anywhere in a name such as `test_clean` or `cuts_dev2.jsonl`. `train_dev` is dev."""
    return next(filter(None, map(split_named, re.split(r"[-_.\s\d]+", name)[::-1])), None)


def folded(name: str) -> str:
    """A file name normalised in case and Unicode form, as Windows and macOS compare names."""
    return unicodedata.normalize("NFC", name).casefold()


def find_files(root: Path, suffixes: tuple[str, ...]) -> list[Path]:
    """The files at any depth with one of these lower-case endings, sorted. Links are followed, hidden files are not."""
    if not root.is_dir():
        return [root] if root.is_file() and root.name.lower().endswith(suffixes) else []
    found, visited = [], set()
    for folder, subfolders, names in os.walk(root, followlinks=True):
        if (real := os.path.realpath(folder)) in visited:
            subfolders.clear()
            continue
        visited.add(real)
        subfolders[:] = sorted(name for name in subfolders if not name.startswith((".", "__MACOSX")))
        found += [Path(folder, name) for name in sorted(names) if name.lower().endswith(suffixes) and name[0] != "."]
    return found


def find_recordings(root: Path, skipped: Skipped) -> list[Path]:
    """The audio and video files under a folder. An `a.mp4` or `a.m4a` beside `a.wav` is taken for its original."""
    files = find_files(root, MEDIA_SUFFIXES)
    plain = dict.fromkeys(path for path in files if path.name.lower().endswith(AUDIO_SUFFIXES))
    converted = {path.with_suffix("") for path in plain}
    others = [path for path in files if path not in plain]
    for path in (path for path in others if path.with_suffix("") in converted):
        reason = "the audio file of the same name is read in its place. If it is another recording, rename it"
        skipped.add(printable(path.relative_to(root).as_posix()), path, reason)
    return [*plain, *(path for path in others if path.with_suffix("") not in converted)]


def audio_by_stem(root: Path) -> dict[str, Path]:
    """The audio files under a folder, by name without extension."""
    return {path.stem: path for path in find_recordings(root, Skipped())}


def corpus_folder(root: Path, patterns: Sequence[str], expected: str) -> Path:
    """The folder in which a pattern matches: `root`, or a single folder up to two levels below it."""
    for depth in ("", "*/", "*/*/"):
        matches = (path.parents[pattern.count("/")] for pattern in patterns for path in root.glob(depth + pattern))
        folders = sorted(set(matches))
        if len(folders) > 1:
            raise file_error(root, f"it holds several corpora. Set data.root to one, such as {folders[0]}")
        if folders:
            return folders[0]
    raise file_error(root, f"expected a folder with {expected}")


class ListedAudio:
    """Finds the audio files named by a list in `folder`, even if the list was written on Windows or has been moved.

    A list's paths start from one place: the first that has any of its files. So a missing file is never replaced by a
    namesake somewhere else.
    """

    def __init__(self, folder: Path, paths: Iterable[str]) -> None:
        self.folder = folder
        self.found = {written: found for written in set(paths) if written and (found := _first_found(written, folder))}
        self.origins = {origin for origin, _ in self.found.values()}

    def find(self, written: str) -> Path:
        require(written, "no audio file is named")
        origin, path = self.found.get(written, (None, None))
        if path and origin == next(own for own, _ in _places(written, self.folder) if own in self.origins):
            return path
        namesake = f" where the list's other files are, so {path} is not taken for it" if path else ""
        raise TonemodelError(f"the audio file '{written}' does not exist{namesake}")


def piped_audio(command: str, listing: Path, allow_pipes: bool) -> AudioSource:
    """The audio source for a shell command in the file `listing`. Raises unless the user has set `allow_pipes`."""
    require(allow_pipes is True, "the audio comes from a command. If you trust it, set data.allow_pipes=true.")
    return AudioSource(listing, command=command.strip())


def recording_ids(paths: Iterable[Path], compared: Callable[[str], str] = str) -> dict[Path, str]:
    """An id per file: its stem, prefixed with as many folder names as are needed to make it unique when `compared`."""
    namesakes = defaultdict(list)
    for path in dict.fromkeys(paths):
        namesakes[compared(path.stem)].append(path)
    ids = {}
    for group in namesakes.values():
        folders = {path.parent.parts[1:] for path in group}
        depth = next(n for n in count() if len({parts[::-1][:n] for parts in folders}) == len(folders))
        per_folder = Counter(path.parent for path in group)
        for path in group:
            name = path.stem if per_folder[path.parent] == 1 else path.name
            ids[path] = printable("-".join((*path.parent.parts[1:][::-1][:depth][::-1], name)))
    return ids


def stretch_id(recording: str, start: float) -> str:
    """The id of a segment of a recording. It ends with the start in milliseconds, so that ids sort by time."""
    return f"{recording}-{round(1000 * start):08}"


def with_distinct_ids(utterances: Iterable[Utterance]) -> list[Utterance]:
    """Drop exact repeats, and number the later ones of different utterances that share an id: `a`, `a-2`, `a-3`."""
    unique = list(dict.fromkeys(utterances))
    taken, uses = {utterance.id for utterance in unique}, Counter[str]()
    for index, utterance in enumerate(unique):
        uses[utterance.id] += 1
        if uses[utterance.id] > 1:
            identifier = next(name for n in count(uses[utterance.id]) if (name := f"{utterance.id}-{n}") not in taken)
            taken.add(identifier)
            unique[index] = replace(utterance, id=identifier)
    return unique


def printable(name: str) -> str:
    """Make a file name writable as UTF-8 by decoding invalid bytes as GBK, which Chinese Windows archives use."""
    return os.fsencode(name).decode("gb18030", "replace") if re.search("[\udc80-\udcff]", name) else name


def _first_found(written: str, folder: Path) -> tuple[Hashable, Path] | None:
    endings = ("",) if written.lower().endswith(MEDIA_SUFFIXES) else ("", *MEDIA_SUFFIXES)
    for (origin, place), spelt, ending in product(_places(written, folder), (Path, _as_on_disk), endings):
        with suppress(OSError):  # no such folder, or a name too long to exist
            if (path := spelt(Path(f"{place}{ending}"))).is_file():
                return origin, path
    return None


def _places(written: str, folder: Path) -> Iterator[tuple[Hashable, Path]]:
    """The candidate locations of a path that is written in a list, each after its origin, which other paths may share.

    A relative one starts from `folder`, the working directory or, as in a Kaldi recipe, one of the two folders above.
    An absolute one that has moved with its list is found by dropping its leading folders.
    """
    path = PureWindowsPath(written)
    if path.anchor:
        yield ("unmoved", *path.parts[:2]), folder / written
        yield from ((path.parts[:first], folder.joinpath(*path.parts[first:])) for first in range(1, len(path.parts)))
    elif path.parts[:1] == ("~",):
        yield "~", Path.home().joinpath(*path.parts[1:])
    else:
        yield folder, folder / written
        yield from ((base, base.joinpath(*path.parts)) for base in (folder, Path.cwd(), *folder.parents[:2]))


def _as_on_disk(path: Path) -> Path:
    """The path as Windows and macOS would find it: in any letter case, with accents composed or not."""
    if len(path.parts) > _DEEPEST or path.exists():
        return path
    folder = _as_on_disk(path.parent)
    return folder / _names_in(folder, folder.stat().st_mtime_ns).get(folded(path.name), path.name)


@lru_cache(maxsize=64)
def _names_in(folder: Path, _changed: int) -> dict[str, str]:
    """A folder's entries by case-folded name, without those whose folded names collide."""
    names = [entry.name for entry in folder.iterdir()]
    uses = Counter(map(folded, names))
    return {key: name for name in names if uses[key := folded(name)] == 1}
