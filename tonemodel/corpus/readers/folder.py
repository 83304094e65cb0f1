"""The Montreal Forced Aligner's layout: `speaker/name.wav` beside its transcript, such as `name.lab`."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from tonemodel.corpus.readers.listing import (
    NO_AUDIO,
    find_files,
    find_recordings,
    folded,
    recording_ids,
    split_in,
    split_named,
)
from tonemodel.corpus.readers.timed import TIMED_SUFFIXES, timed_utterances
from tonemodel.corpus.records import UNKNOWN, Utterance
from tonemodel.corpus.skipped import Skipped
from tonemodel.corpus.tiers import is_speech
from tonemodel.errors import TonemodelError, file_error
from tonemodel.files import watched_reads
from tonemodel.formats.audio import AudioSource
from tonemodel.formats.text import numbered_lines, tidy_lines
from tonemodel.formats.textgrid import read_textgrid
from tonemodel.manifest import without_results
from tonemodel.progress import note

_TRANSCRIPTS = (".lab", ".txt", *TIMED_SUFFIXES)  # in order of preference
_TIMED_LABEL = re.compile(r"(\d+(?:[.,]\d+)?)\s+(\d+(?:[.,]\d+)?)\s+(\D.*?)(?:\s+-\d+\.\d+)?")  # start end label score
_LANGUAGE = re.compile(r"(?i)\.(zh|zho|chi|chs|cht|cmn|cn|sc|tc)([-_][a-z]+)*$")  # as in talk.zh-CN.srt


def read_folder(root: Path, skipped: Skipped, *, tiers: str | list[str] | None = None) -> Iterator[Utterance]:
    """Read every recording under `root`, at any depth. Top folders named train, dev and test are splits."""
    if not root.is_dir():
        raise file_error(root, "data=folder needs a folder of recordings, not a file")
    elan_tiers = [str(name) for name in (tiers if isinstance(tiers, list) else [tiers]) if name is not None]
    recordings = recording_ids(find_recordings(root, skipped))
    transcripts: dict[tuple[Path, str], list[Path]] = {}
    for path in sorted(find_files(root, _TRANSCRIPTS), key=lambda path: _TRANSCRIPTS.index(path.suffix.lower())):
        transcripts.setdefault((path.parent, path.stem), []).append(path)
    unused = dict(transcripts)
    # A transcript with no recording of exactly its name is matched to one whose name differs only in letter case
    # or by a language code.
    claimed = {(audio.parent, audio.stem) for audio in recordings}
    strays: dict[tuple[Path, str], list[tuple[Path, str]]] = {}
    for folder, stem in (key for key in transcripts if key not in claimed):
        strays.setdefault((folder, folded(_LANGUAGE.sub("", stem))), []).append((folder, stem))
    splits = _folder_splits({audio.relative_to(root).parts[0] for audio in recordings if audio.parent != root})
    passed_over: list[str] = []
    found: list[Utterance] = []
    for audio, identifier in recordings.items():
        split = splits.get(audio.relative_to(root).parts[0])
        utterance = Utterance(identifier, AudioSource(audio), "", split=split)
        keys = [key for name in (audio.stem, audio.name) if (key := (audio.parent, name)) in transcripts]
        keys += strays.get((audio.parent, folded(audio.stem)), [])
        for key in keys:
            unused.pop(key, None)
        paths = [path for key in keys for path in transcripts[key]]
        found += _transcribed(utterance, paths, elan_tiers, skipped, passed_over)
    if len({utterance.speaker for utterance in found} - {""}) == 1:  # one tier name in every file may be no person's
        found = [replace(utterance, persons=UNKNOWN) for utterance in found]
    yield from found
    if passed_over:
        note(f"Read another transcript in place of {len(passed_over)} of the files (first: {passed_over[0]}).")
    in_use = set(recordings.values())
    for path, name in recording_ids(without_results(paths[0] for paths in unused.values())).items():
        if name.lower() not in ("readme", "license", "licence"):
            skipped.add(f"{path.parent.name}-{name}" if name in in_use else name, path, NO_AUDIO)


def _transcribed(
    whole: Utterance, paths: list[Path], elan_tiers: list[str], skipped: Skipped, passed_over: list[str]
) -> list[Utterance]:
    """The utterances of the first transcript that has any text. A TextGrid that tonemodel wrote comes last."""
    errors = {}
    ordered = sorted(paths, key=_is_our_output) if len(paths) > 1 else paths
    for path in ordered:
        try:
            if path.suffix.lower() in TIMED_SUFFIXES:
                found = timed_utterances(whole, path, elan_tiers)
            else:
                found = [replace(whole, text=_plain_text(path) or None)]
        except TonemodelError as error:
            errors[path] = str(error)
            continue
        if any(utterance.text or utterance.words for utterance in found):
            unusable = ordered[: ordered.index(path)]
            for other in paths[: paths.index(path)]:
                why = "it has no text" if other in unusable else "to use its times, set data.alignments"
                passed_over.append(errors.get(other, f"{other}: {why}"))
            return found
    for path, reason in errors.items():
        skipped.add(whole.id, path, reason)
    return [] if errors else [whole]


def _is_our_output(path: Path) -> bool:
    """Whether the file has the tiers of `align` and `predict`, which were made from the transcript or without it."""
    with suppress(TonemodelError), watched_reads([]):  # this look does not make it an input
        tiers = read_textgrid(path) if path.suffix.lower() == ".textgrid" else []
        return [tier.name.rpartition(" - ")[2] for tier in tiers[:3]] == ["words", "syllables", "phones"]
    return False


def _folder_splits(names: set[str]) -> dict[str, str | None]:
    """The split of each top folder. Beside a plain `train` or `test`, a name such as `test_clean` counts too."""
    return {name: split_in(name) for name in names} if any(map(split_named, names)) else {}


def _plain_text(path: Path) -> str:
    """The lines of a transcript, without the times that HTK and Audacity label files put before them."""
    lines = [line for _, line in numbered_lines(path)]
    timed = [match for line in lines if (match := _TIMED_LABEL.fullmatch(line))]
    times = [float(time.replace(",", ".")) for match in timed for time in match.group(1, 2)]
    if len(timed) == len(lines) and times == sorted(times) and any(time % 1 or time >= 1e5 for time in times):
        lines = [" ".join(match[3] for match in timed if is_speech(match[3]))]
    return tidy_lines("\n".join(lines))
