"""Keeps scores held out: gives a corpus the splits of a training run, and counts what a model has been trained on."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from tonemodel.config.records import CorpusConfig
from tonemodel.corpus.identity import Identifier
from tonemodel.corpus.records import SPLITS, Utterance
from tonemodel.corpus.splits import training_splits
from tonemodel.corpus.stored_split import StoredSplit
from tonemodel.errors import file_error
from tonemodel.features.augmentation.citation_forms import WORD_SYLLABLES
from tonemodel.formats.tables import write_table
from tonemodel.inference.checkpoint import KEY, Checkpoint, find_checkpoint, read_checkpoint
from tonemodel.inference.training_data import bigram_sentences, training_audio
from tonemodel.progress import note
from tonemodel.search.lm.sentences import sentence_hashes, sentence_of

SPLIT_SEED = 0
"""Runs with different seeds share their splits, so that their scores are comparable."""


def with_splits(
    utterances: list[Utterance], data: CorpusConfig, checkpoints: Sequence[Checkpoint], identify: Identifier
) -> list[Utterance]:
    """The utterances with the splits of `data.split_from`, or with those needed to select `data.split`.

    A split that the corpus lacks is that of the first checkpoint that knows it, or else what `train` would make.
    """
    if data.split_from:
        return _split_from(find_checkpoint(data.split_from), utterances, identify)
    wanted, present = data.split, {utterance.split for utterance in utterances}
    if wanted not in SPLITS or wanted in present or present.isdisjoint([None, "train"]):
        return utterances
    for checkpoint in checkpoints:
        if checkpoint.split and (applied := checkpoint.split.applied(utterances, identify(utterances))):
            return applied
    made = {u.id: u for split in training_splits(utterances, SPLIT_SEED, None, identify).values() for u in split}
    if any(utterance.split == wanted for utterance in made.values()):
        note(f"The corpus has no {wanted} split, so it is divided as train would divide it now.")
    return [made[utterance.id] for utterance in utterances if utterance.id in made]


def for_fine_tuning(utterances: list[Utterance], initial: StoredSplit | None, identify: Identifier) -> list[Utterance]:
    """The utterances with the splits of the initial model's run, if any of them was held out there.

    If all were, as when a model is adapted to one of its test speakers, they are left to be divided anew.
    """
    if not (initial and any(initial.split_of(clip) in ("dev", "test") for clip in identify(utterances))):
        return utterances
    applied = initial.applied(utterances, identify(utterances)) or utterances
    if any(utterance.split == "train" for utterance in applied):
        return applied
    note("The run of init= held out all of these recordings or their speakers, so its splits are not kept.")
    return utterances


def write_split(path: Path, splits: dict[str, list[Utterance]]) -> None:
    rows = ((u.id, u.speaker, name) for name, utterances in splits.items() for u in utterances)
    write_table(path, ("utterance", "speaker", "split"), rows)


def overlaps(
    checkpoints: Sequence[Checkpoint], utterances: Sequence[Utterance], identify: Identifier, name: str = "the model"
) -> dict[str, int | None]:
    """Count, and warn of, the utterances that the models have learned from. A count that cannot be known is None."""
    return {
        "training_overlap": training_overlap(checkpoints, utterances, identify, name),
        "bigram_overlap": _bigram_overlap(checkpoints, utterances, name),
    }


def _bigram_overlap(checkpoints: Sequence[Checkpoint], utterances: Sequence[Utterance], name: str) -> int | None:
    stored = list(map(bigram_sentences, checkpoints))
    counted = [hashes.numpy() for hashes in stored if hashes is not None and len(hashes)]
    revised = [u for u in utterances if counted and not 0 < len(u.syllables) <= WORD_SYLLABLES]
    count = (
        int(np.isin(sentence_hashes(map(sentence_of, revised)).view(np.int64), np.hstack(counted)).sum())
        if revised
        else 0
    )
    if count:
        note(
            f"{name.capitalize()}'s bigram has counted the sentences of {count} of these {len(utterances)} utterances, "
            "which raises their scores. To leave it out, add bigram=false."
        )
    return count or (None if any(hashes is None for hashes in stored) else 0)


def training_overlap(
    checkpoints: Sequence[Checkpoint], utterances: Sequence[Utterance], identify: Identifier, name: str = "the model"
) -> int | None:
    """The count for the audio alone, for results that no bigram has revised."""
    stored = [split for checkpoint in checkpoints for split in training_audio(checkpoint)]
    if not stored:
        return None
    clips = zip(utterances, identify(utterances), strict=True)
    seen = [utterance for utterance, clip in clips if any(split.trained_on(clip) for split in stored)]
    if seen:
        fix = (
            "" if all(u.split in ("dev", "test") for u in utterances) else " For held-out scores, add data.split=test."
        )
        note(
            f"These scores include {name}'s own training data: {len(seen)} of {len(utterances)} utterances, "
            f"such as {seen[0].id}.{fix}"
        )
    return len(seen)


def _split_from(path: Path, utterances: list[Utterance], identify: Identifier) -> list[Utterance]:
    tables = read_checkpoint(path)[KEY].get("split")
    if not tables:
        raise file_error(path, "this checkpoint stores no split. Leave out data.split_from, and give data.split.")
    applied = StoredSplit(tables).applied(utterances, identify(utterances))
    if applied is None:
        raise file_error(path, "this run used none of the corpus's recordings, so data.split_from cannot divide it.")
    return applied
