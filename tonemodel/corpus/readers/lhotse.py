"""Lhotse manifests in JSON or JSON Lines, gzipped or not: recordings with supervisions, or cuts."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any

from tonemodel.corpus.readers.listing import ListedAudio, piped_audio, split_in
from tonemodel.corpus.records import UNKNOWN, Utterance
from tonemodel.corpus.skipped import Skipped
from tonemodel.errors import TonemodelError, file_error, require
from tonemodel.formats.audio import AudioSource
from tonemodel.formats.intervals import tidy
from tonemodel.formats.json_lines import json_items
from tonemodel.formats.text import read_text, tidy_lines
from tonemodel.progress import note

Item = dict[str, Any]

_MANIFEST = re.compile(r"(?!\.).*?(recordings|supervisions|cuts).*\.jsonl?(\.gz)?")
_POOL = re.compile(r"[-_.]((in)?validated|other)\.")


def read_lhotse(root: Path, skipped: Skipped, *, allow_pipes: bool = False) -> Iterator[Utterance]:
    """Read an utterance per supervision. `root` is a folder of manifests named by split, or a cuts manifest."""
    manifests: dict[str, list[Path]] = {"recordings": [], "supervisions": [], "cuts": [] if root.is_dir() else [root]}
    for path, kind in _manifests(root).items():
        manifests[kind].append(path)
    if manifests["recordings"] and (manifests["supervisions"] or not manifests["cuts"]):
        cuts = _recordings_as_cuts(manifests["recordings"], manifests["supervisions"])
    elif manifests["cuts"]:
        cuts = ((path, cut) for path in manifests["cuts"] for cut in _items(path))
    else:
        raise file_error(root, "expected Lhotse manifests: recordings.jsonl.gz with supervisions.jsonl.gz, or cuts")
    for path, own in groupby(cuts, lambda pair: pair[0]):
        split = split_in(path.name) if root.is_dir() else None
        yield from _read_cuts([cut for _, cut in own], path, split, skipped, allow_pipes)


def _read_cuts(
    cuts: list[Item], path: Path, split: str | None, skipped: Skipped, allow_pipes: bool
) -> Iterator[Utterance]:
    files = []
    for cut in cuts:
        with suppress(LookupError, TypeError):  # such a cut is listed below
            files += [str(source["source"]) for source in cut["recording"]["sources"] if source["type"] == "file"]
    listed = ListedAudio(path.parent, files)
    for cut in cuts:
        try:
            yield from [replace(utterance, split=split) for utterance in _utterances(cut, path, listed, allow_pipes)]
        except TonemodelError as error:
            skipped.add(str(cut["id"]), path, str(error))
        except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
            skipped.add(str(cut["id"]), path, f"a field is missing or has the wrong type ({error})")


def _manifests(root: Path) -> dict[Path, str]:
    """Each manifest's kind. Beside train, Common Voice's pools are left out: they have dev's and test's speakers."""
    found = {path: match[1] for path in sorted(root.glob("*")) if (match := _MANIFEST.fullmatch(path.name))}
    pools = [path for path in found if _POOL.search(path.name) and not split_in(path.name)]
    if pools and any(split_in(path.name) == "train" for path in found):
        note(f"Not read, because they overlap the splits: {', '.join(path.name for path in pools)}")
        return {path: kind for path, kind in found.items() if path not in pools}
    return found


def _recordings_as_cuts(recordings: list[Path], supervisions: list[Path]) -> Iterator[tuple[Path, Item]]:
    """A cut for each supervision, and one for each recording that has none. Two splits may use the same ids."""
    known: dict[str, dict[str | None, tuple[Path, Item]]] = {}  # by id and split
    for path in recordings:
        split = split_in(path.name)
        for item in _items(path):
            known.setdefault(str(item["id"]), {})[split] = path, item
    unused = dict(known)
    for path in supervisions:
        split = split_in(path.name)
        for item in _items(path):
            name = str(item.get("recording_id"))
            unused.pop(name, None)
            namesakes = known.get(name, {})
            _, recording = namesakes.get(split) or next(iter(namesakes.values()), (path, None))
            yield path, {"id": item["id"], "recording": recording, "supervisions": [item]}
    for name, namesakes in unused.items():
        for path, item in namesakes.values():
            yield path, {"id": name, "recording": item}


def _utterances(cut: Item, path: Path, listed: ListedAudio, allow_pipes: bool) -> Iterator[Utterance]:
    recording = cut.get("recording")
    if not recording:
        raise TonemodelError("it has no recording: features alone, mixed cuts and padding cannot be read")
    require(not recording.get("transforms") or _only_resampled(recording), "its audio is perturbed. Use the original.")
    whole = {"id": cut["id"], "start": 0.0, "duration": cut.get("duration", recording["duration"])}
    for supervision in cut.get("supervisions") or [whole]:
        start = tidy(float(cut.get("start", 0.0)) + float(supervision["start"]))  # supervisions are timed from the cut
        end = tidy(start + float(supervision["duration"]))
        require(0 <= start < end < 1e7, f"the segment from {start:g} to {end:g} s is empty or negative")
        audio = _source(recording, supervision.get("channel", cut.get("channel")), path, listed, allow_pipes)
        is_whole = start == 0 and abs(end - float(recording["duration"])) < 1e-3
        yield Utterance(
            id=str(supervision["id"]),
            audio=audio if is_whole else replace(audio, start=start, end=end),
            speaker=str(supervision.get("speaker") or recording["id"]),
            text=tidy_lines(supervision.get("text") or "") or None,
            pinyin=_pinyin(supervision),
            recording=str(recording["id"]),
            persons=() if supervision.get("speaker") else UNKNOWN,
        )


def _only_resampled(recording: Item) -> bool:
    return all(transform["name"] == "Resample" for transform in recording["transforms"])


def _pinyin(supervision: Item) -> str | None:
    """The corpus's own pinyin, which Lhotse's AISHELL-3 recipe stores among the custom fields."""
    custom = supervision.get("custom") or {}
    pinyin = custom.get("pinyin") or custom.get("tones_pinyin")  # in the second, % and $ end prosodic words and phrases
    return " ".join(re.sub("[%$]", " ", pinyin).split()) or None if isinstance(pinyin, str) else None


def _source(
    recording: Item, channel: int | list[int] | None, path: Path, listed: ListedAudio, allow_pipes: bool
) -> AudioSource:
    """The file or command that holds the channel. Several channels of one file are mixed down."""
    wanted = channel if isinstance(channel, list) else [] if channel is None else [channel]
    sources = [source for source in recording["sources"] if not wanted or wanted[0] in source["channels"]]
    require(sources, f"the recording has no channel {channel}")
    kind, where, channels = sources[0]["type"], sources[0]["source"], sources[0]["channels"]
    require(kind in ("file", "command"), f"its audio source is of type '{kind}'; only files and commands are read")
    audio = AudioSource(listed.find(where)) if kind == "file" else piped_audio(where, path, allow_pipes)
    return replace(audio, channel=channels.index(wanted[0])) if len(wanted) == 1 and len(channels) > 1 else audio


def _items(path: Path) -> Iterator[Item]:
    """The objects of a JSON list or of a JSON Lines file."""
    for item in json_items(read_text(path), path):
        if not isinstance(item, dict) or "id" not in item:
            raise file_error(path, f"every item of a manifest needs an 'id', and {str(item)[:60]} has none")
        yield item
