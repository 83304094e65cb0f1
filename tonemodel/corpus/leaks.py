"""Finding training utterances whose audio is also held out, under whatever id, file name or format."""

import os
from collections.abc import Sequence

from tonemodel.corpus.identity import ClipIndex, Identifier
from tonemodel.corpus.records import Utterance
from tonemodel.corpus.skipped import Skipped
from tonemodel.progress import note


def without_leaks(
    train: Sequence[Utterance],
    held_out: Sequence[Utterance],
    identify: Identifier,
    skipped: Skipped | None = None,
    keep_some: bool = False,
) -> list[Utterance]:
    """The training utterances that share no audio with a held-out one. The others are added to `skipped`.

    With `keep_some`, if that would leave nothing, as in a toy corpus made of one sound, files with different names
    count as different.
    """
    held_out = [u for u in held_out if u.audio.command or os.path.isfile(u.audio.path)]  # noqa: PTH113 (never raises)
    if not held_out:
        return list(train)
    index = ClipIndex(zip(identify(held_out), held_out, strict=True))
    leaks = {
        place: others
        for place, clip in enumerate(identify(train))
        if (others := [other for _, other in index.sharing(clip) if not _are_turns(train[place], other)])
    }
    if keep_some and len(leaks) == len(train):
        namesakes = {place: [u for u in others if _file(u) == _file(train[place])] for place, others in leaks.items()}
        leaks = {place: others for place, others in namesakes.items() if others}
        if len(leaks) < len(train):
            note("All of the training audio is a copy of held-out audio, so the scores are not held out.")
    if leaks:
        note(f"Left {len(leaks)} of the utterances out of training, because their audio is held out.")
    if skipped is not None:
        for place, others in leaks.items():
            skipped.add(train[place].id, train[place].audio.path, f"its audio is held out, as '{others[0].id}'")
    return [utterance for place, utterance in enumerate(train) if place not in leaks]


def _are_turns(one: Utterance, other: Utterance) -> bool:
    """Two speakers' tiers of one alignment each span the recording, but label only their own turns."""
    is_shared = one.words and other.words and one.recording and one.recording == other.recording
    return bool(is_shared) and one.speaker != other.speaker


def _file(utterance: Utterance) -> str:
    return utterance.audio.path.resolve().name
