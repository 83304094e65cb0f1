"""Checks of the tensors and pinyin that a user gives to `Speech.from_tensors` and to `fit`."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from tonemodel.errors import TonemodelError, require
from tonemodel.languages.inventory import Inventory
from tonemodel.languages.language import Language

Pinyin = str | Sequence[str] | Sequence[Sequence[str]]
"""One utterance's syllables, or its words as lists of syllables."""


def checked_frames(frames: Sequence[Any]) -> list[Tensor]:
    """Each utterance's (T, D) features."""
    tensors = [_tensor(one, f"frames[{number}]") for number, one in enumerate(frames)]
    for number, one in enumerate(tensors):
        name, first = f"frames[{number}]", tensors[0]
        require(
            one.ndim == 2 and one.numel(),
            f"{name} has shape {tuple(one.shape)}. Give a list with one (frames, columns) tensor per utterance.",
        )
        require(one.is_floating_point(), f"{name} has type {one.dtype}. Give floating-point features.")
        require(one.shape[1] == first.shape[1], f"{name} has {one.shape[1]} columns, and frames[0] {first.shape[1]}.")
        require(one.device == first.device, f"{name} is on {one.device}, and frames[0] on {first.device}.")
        require(not one.isinf().any(), f"{name} holds infinity, perhaps the log of 0 Hz. Mark missing values as NaN.")
    return tensors


def checked_spans(spans: Any, frames: int, number: int) -> Tensor:
    """The (S, 2) spans of utterance `number`, on the CPU."""
    name = f"spans[{number}]"
    rows = _tensor(spans, name).cpu()
    if not rows.numel():
        return torch.empty(0, 2, dtype=torch.long)
    require(rows.ndim == 2 and rows.shape[1] == 2, f"{name} has shape {tuple(rows.shape)}, and needs (syllables, 2).")
    require(not rows.is_floating_point(), f"{name} has type {rows.dtype}. Give integer frame numbers, not seconds.")
    previous = 0
    for start, stop in rows.tolist():
        require(0 <= start < stop <= frames, f"{name} has [{start}, {stop}], and needs 0 <= start < end <= {frames}.")
        require(start >= previous, f"{name} is not in time order at [{start}, {stop}].")
        previous = start
    return rows.long()


def checked_pauses(pauses: Sequence[Any], counts: Sequence[int]) -> Tensor:
    """(S,) whether a pause follows each syllable of the batch."""
    flags = [_tensor(one, f"pauses[{number}]").cpu() for number, one in enumerate(pauses)]
    for number, (one, count) in enumerate(zip(flags, counts, strict=True)):
        require(
            one.shape == (count,) and (one == one.bool()).all(),
            f"pauses[{number}] needs {count} booleans: whether a pause follows each syllable.",
        )
    return torch.cat(flags).bool()


def checked_tones(tones: Any, count: int, inventory: Inventory) -> Tensor:
    """(S,) tone classes."""
    classes = _tensor(tones, "tones")
    require(
        classes.shape == (count,) and not classes.is_floating_point(),
        f"tones needs one integer for each of the batch's {count} syllables, and is {classes.dtype} of shape "
        f"{tuple(classes.shape)}.",
    )
    last = len(inventory.tones)
    require(
        ((classes >= 0) & (classes < last)).all(), f"tones count from 0: give 0 to {last - 1} for tones 1 to {last}."
    )
    return classes.long()


def pinyin_table(pinyin: Sequence[Pinyin] | None, counts: Sequence[int], language: Language) -> tuple[Tensor, bool]:
    """(S, 4) each syllable's initial, final, and whether it begins and ends its word; and whether words were given."""
    if pinyin is None:
        return torch.tensor([0, 0, 1, 1]).repeat(sum(counts), 1), False
    rows: list[tuple[int, ...]] = []
    grouped = False
    for number, (utterance, count) in enumerate(zip(pinyin, counts, strict=True)):
        items = utterance.split() if isinstance(utterance, str) else utterance
        words = [item if isinstance(item, list | tuple) else [item] for item in items]
        grouped |= any(isinstance(item, list | tuple) for item in items)
        given = sum(map(len, words))
        require(given == count, f"pinyin[{number}] has {given} syllables, and spans[{number}] has {count}.")
        for word in words:
            phones = [_phones(str(syllable), number, language) for syllable in word]
            rows += [(*own, place == 0, place == len(word) - 1) for place, own in enumerate(phones)]
    return torch.tensor(rows), grouped


def _phones(syllable: str, number: int, language: Language) -> tuple[int, int]:
    if parsed := language.parse(syllable):
        return language.inventory.indices(parsed[0])
    name = language.inventory.language.capitalize()
    raise TonemodelError(f"pinyin[{number}] has '{syllable}', which is not a syllable of {name}.")


def _tensor(values: Any, name: str) -> Tensor:
    try:
        return torch.as_tensor(values)
    except (TypeError, ValueError, RuntimeError) as error:
        raise TonemodelError(f"{name} must be one tensor or array of numbers: {error}") from None
