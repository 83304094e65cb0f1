"""A Kaldi data folder: `wav.scp`, and optionally `text`, `utt2spk`, `segments` and `reco2file_and_channel`."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from tonemodel.corpus.readers.listing import NO_AUDIO, ListedAudio, corpus_folder, piped_audio, split_in, split_named
from tonemodel.corpus.records import UNKNOWN, Utterance
from tonemodel.corpus.skipped import Skipped
from tonemodel.errors import TonemodelError, require
from tonemodel.formats.audio import AudioSource
from tonemodel.formats.kaldi import read_keyed_lines
from tonemodel.formats.text import parse_seconds

_FILES = "wav.scp", "text", "utt2spk", "segments", "reco2file_and_channel"


def read_kaldi(root: Path, skipped: Skipped, *, allow_pipes: bool = False) -> Iterator[Utterance]:
    """Read one Kaldi data folder, which has no splits, or a folder of data folders named train, dev and test."""
    splits = [path.parent for path in sorted(root.glob("*/wav.scp")) if split_named(path.parent.name)]
    prefixes = [path.name.removesuffix("wav.scp") for path in sorted(root.glob("*_wav.scp")) if split_in(path.name)]
    if (root / "wav.scp").exists() or not (splits or prefixes):
        yield from _read_folder(corpus_folder(root, ["wav.scp"], "wav.scp"), "", None, skipped, allow_pipes)
    elif splits:
        for folder in splits:
            yield from _read_folder(folder, "", split_named(folder.name), skipped, allow_pipes)
    else:  # FunASR's train_wav.scp and val_wav.scp
        for prefix in prefixes:
            yield from _read_folder(root, prefix, split_in(prefix), skipped, allow_pipes)


def _read_folder(
    folder: Path, prefix: str, split: str | None, skipped: Skipped, allow_pipes: bool
) -> Iterator[Utterance]:
    files = {name: folder / f"{prefix}{name}" for name in _FILES}
    if not files["text"].is_file():
        files["text"] = folder / f"{prefix}text.txt"  # FunASR's name
    recordings = read_keyed_lines(files["wav.scp"])
    texts, speakers, segments, sides = (
        read_keyed_lines(files[name]) if files[name].exists() else {} for name in _FILES[1:]
    )
    listed = ListedAudio(folder, (entry.strip('"') for _, entry in recordings.values() if not entry.endswith("|")))
    for name, (line, fields) in (segments or recordings).items():
        text = " ".join(texts.pop(name, (0, ""))[1].split())
        place = f"{files['segments' if segments else 'wav.scp']}, line {line}"
        try:
            recording, start, end, channel = (
                _segment(fields, files["segments"], line) if segments else (name, 0.0, None, None)
            )
            if recording not in recordings:
                raise TonemodelError(f"the recording '{recording}' is not in wav.scp")
            audio = _recording(recording, recordings[recording][1], files["wav.scp"], listed, allow_pipes)
            side = _side(sides[recording][1]) if recording in sides else None
        except TonemodelError as error:
            skipped.add(name, place, str(error))
            continue
        speaker = speakers.get(name, (0, ""))[1]
        yield Utterance(
            id=name,
            audio=replace(audio, start=start, end=end, channel=channel),
            speaker=speaker or recording,
            text=text or None,
            split=split,
            recording=recording if segments else None,
            side=side,
            persons=() if speaker not in ("", name) else UNKNOWN,  # Kaldi's advice for an unknown speaker is the id
        )
    for name, (line, _) in texts.items():
        skipped.add(name, f"{files['text']}, line {line}", NO_AUDIO)


def _segment(rest: str, path: Path, line: int) -> tuple[str, float, float | None, int | None]:
    """Parse `recording start end [channel]`, where an end of -1 is the end of the recording."""
    fields = rest.split()
    if len(fields) not in (3, 4) or not all(field.isdecimal() and len(field) < 4 for field in fields[3:]):
        raise TonemodelError("expected 'utterance recording start end'")
    start, end = (parse_seconds(field, path, line) for field in fields[1:3])
    if start < 0 or (end != -1 and end <= start):
        raise TonemodelError(f"the segment from {start:g} to {end:g} s is empty or negative")
    return fields[0], start, None if end == -1 else end, int(fields[3]) if fields[3:] else None


def _side(rest: str) -> tuple[str, str]:
    fields = rest.split()
    require(len(fields) == 2, "its line in reco2file_and_channel is not 'recording file channel'")
    return fields[0], fields[1]


def _recording(name: str, entry: str, listing: Path, listed: ListedAudio, allow_pipes: bool) -> AudioSource:
    if entry.endswith("|"):
        return piped_audio(entry[:-1], listing, allow_pipes)
    if re.search(r"\.ark:\d+$", entry):
        raise TonemodelError(f"the audio is inside an archive. Write '{name} wav-copy {entry} - |' instead.")
    return AudioSource(listed.find(entry.strip('"')))
