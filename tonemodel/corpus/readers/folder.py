"""The Montreal Forced Aligner's layout: `speaker/name.wav` beside `name.lab`, `name.txt` or `name.TextGrid`."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from tonemodel.corpus.readers.listing import (
    NO_AUDIO,
    find_files,
    find_recordings,
    folded,
    folder_speaker,
    recording_ids,
    split_named,
    stretch_id,
)
from tonemodel.corpus.records import Utterance
from tonemodel.corpus.skipped import Skipped
from tonemodel.corpus.tiers import is_speech, named_tiers
from tonemodel.errors import TonemodelError, file_error
from tonemodel.formats.audio import AudioSource
from tonemodel.formats.text import numbered_lines
from tonemodel.formats.textgrid import read_textgrid

_TRANSCRIPTS = (".lab", ".txt", ".textgrid")  # in order of preference
_TIMED_LABEL = re.compile(r"(\d+(?:[.,]\d+)?)\s+(\d+(?:[.,]\d+)?)\s+(\D.*?)(?:\s+-\d+\.\d+)?")  # start end label score
_ANONYMOUS_TIER = re.compile(r"(?i)|(sentence|utterance|phrase|text|transcript|transcription)s?|句子|文本|\d+")


def read_folder(root: Path, skipped: Skipped) -> Iterator[Utterance]:
    """Read every recording under `root`, at any depth. Top folders named train, dev and test are splits."""
    if not root.is_dir():
        raise file_error(root, "data=folder needs a folder of recordings, not a file")
    recordings = recording_ids(find_recordings(root))
    transcripts: dict[tuple[Path, str], Path] = {}
    for path in sorted(find_files(root, _TRANSCRIPTS), key=lambda path: _TRANSCRIPTS.index(path.suffix.lower())):
        transcripts.setdefault((path.parent, path.stem), path)
    unused = dict(transcripts)
    # A transcript with no recording of exactly its name is matched to one whose name differs only in letter case.
    claimed = {(audio.parent, audio.stem) for audio in recordings}
    strays = {(folder, folded(stem)): (folder, stem) for folder, stem in transcripts if (folder, stem) not in claimed}
    for audio, identifier in recordings.items():
        split = split_named(audio.relative_to(root).parts[0])
        utterance = Utterance(identifier, AudioSource(audio), folder_speaker(audio, root), split=split)
        keys = [key for name in (audio.stem, audio.name) if (key := (audio.parent, name)) in transcripts]
        if not keys and (stray := strays.get((audio.parent, folded(audio.stem)))):
            keys = [stray]
        for key in keys:
            unused.pop(key, None)
        if not keys:
            yield utterance
            continue
        transcript = transcripts[keys[0]]
        try:
            if transcript.suffix.lower() == ".textgrid":
                yield from _from_textgrid(utterance, transcript)
            else:
                yield replace(utterance, text=_plain_text(transcript) or None)
        except TonemodelError as error:
            skipped.add(identifier, transcript, str(error))
    in_use = set(recordings.values())
    for path, name in recording_ids(unused.values()).items():
        if name.lower() not in ("readme", "license", "licence"):
            skipped.add(f"{path.parent.name}-{name}" if name in in_use else name, path, NO_AUDIO)


def _plain_text(path: Path) -> str:
    """The words of a transcript, without the times that HTK and Audacity label files put before them."""
    lines = [line for _, line in numbered_lines(path)]
    timed = [match for line in lines if (match := _TIMED_LABEL.fullmatch(line))]
    times = [float(time.replace(",", ".")) for match in timed for time in match.group(1, 2)]
    if len(timed) == len(lines) and times == sorted(times) and any(time % 1 or time >= 1e5 for time in times):
        lines = [match[3] for match in timed if is_speech(match[3])]
    return " ".join(word for line in lines for word in line.split())


def _from_textgrid(whole: Utterance, path: Path) -> list[Utterance]:
    """A TextGrid's utterances: one per speaker of an alignment, or one per interval of a transcript's speaker tiers."""
    tiers = read_textgrid(path)
    if aligned := named_tiers(tiers):
        several = len(aligned) > 1
        return [
            replace(
                whole,
                id=f"{whole.id}-{speaker}" if several and speaker else whole.id,
                speaker=speaker or whole.speaker,
                text=labels.text() or None,
                words=labels.to_words(),
                recording=whole.id if several else None,
            )
            for speaker, labels in aligned.items()
        ]
    sentences = [
        (tier.name, interval)
        for tier in tiers
        for interval in tier.intervals
        if tier.name.lower() != "notes" and is_speech(interval.label)
    ]
    if {name for name, _ in sentences} == {"Mary"}:  # the name that Praat gives a new tier
        sentences = [("", interval) for _, interval in sentences]
    return [
        replace(
            whole,
            id=stretch_id(whole.id, start) if len(sentences) > 1 else whole.id,
            audio=AudioSource(whole.audio.path, max(start, 0.0), end),
            speaker=whole.speaker if _ANONYMOUS_TIER.fullmatch(name) else name,
            text=" ".join(label.split()),
            recording=whole.id,
        )
        for name, (start, end, label) in sentences
    ] or [whole]
