"""Remembers which sentences a language model was estimated from, as hashes in a file beside it."""

import hashlib
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from tonemodel.corpus.records import Utterance
from tonemodel.errors import file_error
from tonemodel.files import atomic
from tonemodel.languages.mandarin.characters import plain_form
from tonemodel.languages.mandarin.markers import without_markers

SENTENCES = "sentence_hashes.npy"


def normalised(sentence: str) -> str:
    """The form in which sentences are compared: simplified script, without markers, spaces or punctuation."""
    return "".join(filter(str.isalnum, plain_form(without_markers(sentence))))


def sentence_of(utterance: Utterance) -> str:
    return normalised(utterance.text or utterance.pinyin or " ".join(one.pinyin for one in utterance.syllables))


def write_sentences(folder: Path, sentences: Iterable[str]) -> None:
    with atomic(folder / SENTENCES) as temporary, temporary.open("wb") as file:
        np.save(file, np.unique(sentence_hashes(sentences)))


def count_known(folder: Path, sentences: Iterable[str]) -> int | None:
    """How many of the sentences the model in `folder` was estimated from. None if `lm` did not write the folder."""
    if not (folder / SENTENCES).is_file():
        return None
    try:
        known = np.load(folder / SENTENCES)
    except Exception as error:  # NumPy has many ways to fail on a damaged header
        raise file_error(folder / SENTENCES, "the file is damaged. Delete it, or run lm again.") from error
    return int(np.isin(sentence_hashes(sentences), known).sum())


def sentence_hashes(sentences: Iterable[str]) -> np.ndarray:
    digests = (hashlib.blake2b(normalised(one).encode(), digest_size=8).digest() for one in sentences)
    return np.frombuffer(b"".join(digests), "<u8")
