"""Finding training utterances whose audio is also held out, under whatever id or file name."""

import os
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from functools import cache

from tonemodel.corpus.records import Utterance
from tonemodel.corpus.skipped import Skipped
from tonemodel.corpus.stored_split import Span, content_hash
from tonemodel.formats.audio import AudioSource
from tonemodel.progress import note


def without_leaks(
    train: Sequence[Utterance], held_out: Sequence[Utterance], skipped: Skipped | None = None, keep_some: bool = False
) -> list[Utterance]:
    """The training utterances that share no audio with a held-out one. The others are added to `skipped`.

    Copies of a file count as that file. With `keep_some`, if that would leave nothing, as in a toy corpus made of one
    sound, files with different names count as different.
    """
    held_out = [u for u in held_out if u.audio.command or os.path.isfile(u.audio.path)]  # noqa: PTH113 (never raises)
    leaks = _leaks(train, held_out, content_hash)
    if keep_some and len(leaks) == len(train):
        leaks = _leaks(train, held_out, lambda audio: (content_hash(audio), audio.path.resolve().name))
        if len(leaks) < len(train):
            note("All of the training audio is a copy of held-out audio, so the scores are not held out.")
    if leaks:
        note(f"Left {len(leaks)} of the utterances out of training, because their audio is held out.")
    if skipped is not None:
        for index, other in leaks.items():
            skipped.add(train[index].id, train[index].audio.path, f"its audio is held out, as '{other.id}'")
    return [utterance for index, utterance in enumerate(train) if index not in leaks]


def _leaks(
    train: Sequence[Utterance], held_out: Sequence[Utterance], identify: Callable[[AudioSource], Hashable]
) -> dict[int, Utterance]:
    """For the index of each training utterance that has one, a held-out utterance with some of the same audio."""
    identify = cache(identify)

    def recording(utterance: Utterance) -> Hashable:
        return identify(AudioSource(utterance.audio.path, command=utterance.audio.command))

    by_recording = defaultdict(list)
    for utterance in held_out:
        by_recording[recording(utterance)].append(utterance)
    leaks = {}
    for index, utterance in enumerate(train if held_out else ()):
        if other := next((one for one in by_recording.get(recording(utterance), ()) if _overlap(utterance, one)), None):
            leaks[index] = other
    return leaks


def _overlap(one: Utterance, other: Utterance) -> bool:
    """Whether two utterances of one recording share audio."""
    # Two speakers' tiers of one alignment each span the recording, but label only their own turns.
    are_turns = one.words and other.words and one.recording and one.recording == other.recording
    return Span.of(one.audio).overlaps(Span.of(other.audio)) and not (are_turns and one.speaker != other.speaker)
