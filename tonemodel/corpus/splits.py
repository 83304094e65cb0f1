"""Train, dev and test: the corpus's own splits where it has them, and seeded ones by speaker where it has not."""

import hashlib
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

from tonemodel.corpus.identity import Identifier
from tonemodel.corpus.leaks import without_leaks
from tonemodel.corpus.records import MIN_SPEAKERS, SPLITS, Utterance
from tonemodel.corpus.skipped import Skipped
from tonemodel.errors import check_choice, file_error, require
from tonemodel.progress import note

_HELD_OUT = 0.1  # the share of utterances in a split that we make
_MAX_HELD_OUT = 0.4  # whole speakers may overshoot that share, but no further than this


def training_splits(
    utterances: Sequence[Utterance], seed: int, skipped: Skipped | None = None, identify: Identifier | None = None
) -> dict[str, list[Utterance]]:
    """The `drawn_splits`, without the training utterances whose audio is held out. Those are added to `skipped`."""
    splits = drawn_splits(utterances, seed)
    held_out = splits["dev"] + splits["test"]
    splits["train"] = without_leaks(splits["train"], held_out, identify or Identifier(), skipped, keep_some=True)
    require(splits["train"], "there is nothing to train on: all of the training audio is also in dev or test")
    return splits


def drawn_splits(utterances: Sequence[Utterance], seed: int) -> dict[str, list[Utterance]]:
    """Utterances under "train", "dev" and "test", each with its `split` set, in their original order.

    A corpus without splits gives about a tenth each to test and dev. One with its own keeps them, and only a
    missing dev is taken out of train. Utterances without a split count as train.
    """
    splits = {name: [u for u in utterances if (u.split or "train") == name] for name in SPLITS}
    present = " and ".join(name for name in SPLITS if splits[name])
    require(
        splits["train"],
        f"there is nothing to train on: the corpus has {f'only {present}' if present else 'no'} utterances",
    )
    missing = ["dev"] if any(utterance.split for utterance in utterances) else ["test", "dev"]
    for name in missing:
        if not splits[name]:
            splits["train"], splits[name] = _hold_out(splits["train"], name, seed)
    return {name: [u if u.split == name else replace(u, split=name) for u in splits[name]] for name in SPLITS}


def select_split(utterances: Sequence[Utterance], split: str | None) -> list[Utterance]:
    """The utterances of one split, or of "all". None means test, or everything if the corpus has no splits."""
    present = [name for name in SPLITS if any(utterance.split == name for utterance in utterances)]
    if split is None:
        split = "test" if present else "all"
    check_choice("split", split, (*SPLITS, "all"))
    if split == "all":
        return list(utterances)
    choices = " or ".join(f"data.split={name}" for name in (*present, "all"))
    require(split in present, f"the corpus has no '{split}' split. Use {choices}.")
    return [utterance for utterance in utterances if utterance.split == split]


def _hold_out(utterances: list[Utterance], name: str, seed: int) -> tuple[list[Utterance], list[Utterance]]:
    """Split utterances into (kept, held out). The choice depends on the names and the seed, not on the order."""
    wanted = max(1, round(_HELD_OUT * len(utterances)))
    if unclear := next((utterance for utterance in utterances if len(utterance.persons) > 1), None):
        raise file_error(
            unclear.audio.path.parent,
            f"cannot tell whether {' or '.join(map(repr, unclear.persons))} is the speaker, so none can be held out. "
            "Set data.speaker_level to the level of the speakers' folders: 1 for those directly under data.root.",
        )
    ids = _whole_groups({u.id: u.person for u in utterances}, wanted, seed)
    if not ids and (ids := _whole_groups({u.id: u.speaker for u in utterances}, wanted, seed)):
        note(f"Too few known speakers to hold some out: {name} has whole folders or files, perhaps of the same people.")
    if not ids and len(utterances) > 1:
        note(f"Too few speakers to hold some out: {name} is {wanted} of the training speakers' own utterances.")
        ids = set(_shuffled((utterance.id for utterance in utterances), seed)[:wanted])
    return [u for u in utterances if u.id not in ids], [u for u in utterances if u.id in ids]


def _whole_groups(groups: dict[str, str], wanted: int, seed: int) -> set[str]:
    """About `wanted` ids that make up whole groups, or none if the groups are too few or too large."""
    sizes = Counter(groups.values())
    if len(sizes) < MIN_SPEAKERS:
        return set()
    picked = _pick(sizes, wanted, 2 * wanted, seed) or _pick(sizes, wanted, _MAX_HELD_OUT * len(groups), seed)
    return {identifier for identifier, group in groups.items() if group in picked}


def _pick(sizes: Counter[str], wanted: int, limit: float, seed: int) -> set[str]:
    """Speakers with about `wanted` utterances in all and at most `limit`, or none if they do not reach half of it."""
    speakers, held = set(), 0
    for speaker in _shuffled(sizes, seed):
        if held < wanted and held + sizes[speaker] <= limit:
            speakers.add(speaker)
            held += sizes[speaker]
    return speakers if 2 * held >= wanted else set()


def _shuffled(names: Iterable[str], seed: int) -> list[str]:
    return sorted(names, key=lambda name: hashlib.sha256(f"{seed} {name}".encode()).digest())
