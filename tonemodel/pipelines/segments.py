"""`data.segment=true`: cuts recordings that have no transcript into segments with pseudo-speakers, and lists them."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np

from tonemodel.clock import to_seconds
from tonemodel.corpus.readers.listing import stretch_id, with_distinct_ids
from tonemodel.corpus.records import Utterance
from tonemodel.corpus.skipped import Skipped
from tonemodel.diarization.turns import STREAMS, Turn, find_turns
from tonemodel.errors import TonemodelError, file_error
from tonemodel.features.recipe import Recipe
from tonemodel.features.storage.store import FeatureStore
from tonemodel.formats.audio import AudioSource, audio_seconds
from tonemodel.formats.kaldi import table_key
from tonemodel.inference.sections import sections
from tonemodel.pipelines.output import Output
from tonemodel.progress import note, progress


def claim_segments(out: Output | None) -> Output:
    """Claim the files of `write_segments`. A verb that needs transcripts has no `out`."""
    if out is None:
        raise TonemodelError("data.segment=true is for recordings without a transcript, and this verb needs one.")
    if (out.folder / "wav.scp").exists():
        raise file_error(out.folder, "this is a Kaldi data folder, which segments would change. Use another out=.")
    out.claim("segments", "utt2spk")
    return out


def segmented(utterances: Sequence[Utterance], cache: Path, skipped: Skipped) -> list[Utterance]:
    """The utterances, with each recording that has no transcript and is not yet cut replaced by its segments."""
    uses = Counter(u.recording or u.id for u in utterances)
    uncut = [u for u in utterances if not (u.text or u.pinyin or u.words) and uses[u.recording or u.id] == 1]
    found: dict[str, list[Utterance]] = {recording.id: [] for recording in uncut}
    for recording, frames in progress(_features(uncut, cache, skipped), "Segmenting", len(uncut)):
        if turns := find_turns(frames):
            found[recording.id] = _segments(recording, turns)
        else:
            skipped.add(recording.id, recording.audio.path, "no speech was found")
    segments = [segment for own in found.values() for segment in own]
    note(
        f"Recordings cut: {sum(map(bool, found.values()))}; segments: {len(segments)}; "
        f"pseudo-speakers: {len({segment.speaker for segment in segments})}; "
        f"utterances kept, because they have a transcript or are cut already: {len(utterances) - len(uncut)}."
    )
    return with_distinct_ids(segment for u in utterances for segment in found.get(u.id, [u]))


def write_segments(out: Output, utterances: Sequence[Utterance], skipped: Skipped) -> None:
    """Write Kaldi's `segments` and `utt2spk`, in C order. A recording that was not cut is its own only segment."""
    segments, speakers = [], []
    for key, utterance in sorted(((table_key(u.id), u) for u in utterances), key=lambda pair: pair[0]):
        audio = utterance.audio
        try:
            end = audio.end or _end(audio)
        except TonemodelError as error:
            skipped.add(utterance.id, audio.path, str(error))
            continue
        segments.append(f"{key} {table_key(utterance.recording or utterance.id)} {audio.start:.3f} {end:.3f}")
        speakers.append(f"{key} {table_key(utterance.speaker)}")
    out.write_lines("segments", segments)
    out.write_lines("utt2spk", speakers)


def _features(recordings: list[Utterance], cache: Path, skipped: Skipped) -> Iterator[tuple[Utterance, np.ndarray]]:
    """Each readable recording with its features, which are extracted and cached section by section."""
    parts, by_id = [], {recording.id: recording for recording in recordings}
    for recording in recordings:
        try:
            sources = [audio for _, audio in sections(recording.audio) if isinstance(audio, AudioSource)]
            parts += [replace(recording, audio=audio) for audio in sources]
        except TonemodelError as error:
            skipped.add(recording.id, recording.audio.path, str(error))
    for name, own in groupby(FeatureStore(Recipe(STREAMS), cache).stream(parts, skipped), lambda pair: pair[0].id):
        frames = np.concatenate([features for _, features in own])
        if name not in skipped:
            yield by_id[name], frames


def _segments(recording: Utterance, turns: list[Turn]) -> list[Utterance]:
    """Each id begins with its speaker's, as Kaldi requires."""
    audio, last, segments = recording.audio, _end(recording.audio), []
    for turn in turns:
        start, end = (round(audio.start + to_seconds(frame), 3) for frame in (turn.start, turn.stop))
        speaker = f"{recording.id}-speaker{turn.speaker + 1:02}"
        segments.append(
            replace(
                recording,
                id=stretch_id(speaker, start),
                audio=replace(audio, start=start, end=min(end, last)),
                speaker=speaker,
                recording=recording.recording or recording.id,
            )
        )
    return segments


def _end(audio: AudioSource) -> float:
    """The time in its recording at which the audio ends, rounded down to a millisecond."""
    return math.floor(1000 * (audio.start + audio_seconds(audio)) + 1e-6) / 1000
