"""Examples that are whole utterances, with the admissible readings of their syllables and any times."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch

from tonemodel.alignment.base import spoken_words
from tonemodel.clock import FRAME_RATE, to_seconds
from tonemodel.corpus.records import Utterance
from tonemodel.corpus.skipped import Skipped
from tonemodel.errors import TonemodelError, require
from tonemodel.features.storage.pack import Pack
from tonemodel.languages.inventory import Inventory
from tonemodel.languages.language import Language
from tonemodel.languages.mandarin.admissible import labelled_readings
from tonemodel.languages.words import Readings
from tonemodel.models.ctc.labels import STEP
from tonemodel.models.ctc.targets import CTCBatch, reading_table
from tonemodel.models.speech import Speech, fits_audio, syllable_table
from tonemodel.progress import note
from tonemodel.training.examples import Examples

LONGEST_FRAMES = 60 * FRAME_RATE
"""Of one example. The memory of the CTC loss grows with the square of its length."""


class _Example(NamedTuple):
    utterance: int  # its index in the pack
    frames: range  # the part of it that is used
    table: np.ndarray  # the `syllable_table` of that part; empty without times
    readings: np.ndarray


class CTCExamples(Examples):
    """The syllables' times are used only if every utterance has them. With times, long utterances are cut."""

    def __init__(self, pack: Pack, skipped: Skipped, pronouncer: Language, inventory: Inventory) -> None:
        self.pack, timed = pack, all(utterance.words for utterance in pack.utterances)
        if not timed and (count := sum(bool(utterance.words) for utterance in pack.utterances)):
            note(f"Only {count} of {len(pack)} utterances have times, so none are used. Set aligner= to time the rest.")
        self.timed = timed
        self.items: list[_Example] = []
        for index, (utterance, frames) in enumerate(zip(pack.utterances, pack.lengths.tolist(), strict=True)):
            if utterance.words and not fits_audio(utterance, frames, skipped):
                continue
            try:
                readings = _readings(utterance, pronouncer)
                too_short = f"its {len(readings)} syllables do not fit in {to_seconds(frames):.2f} s of audio"
                require(len(readings) * STEP <= frames, too_short)
                require(
                    timed or frames <= LONGEST_FRAMES,
                    f"without times, an utterance may last {LONGEST_FRAMES // FRAME_RATE} s. Cut it, or set aligner=.",
                )
            except TonemodelError as error:
                skipped.add(utterance.id, utterance.audio.path, str(error))
            else:
                table = syllable_table(utterance.words * timed, frames, inventory)
                self.items += _pieces(_Example(index, range(frames), table, reading_table(readings, inventory)))

    def __len__(self) -> int:
        return len(self.items)

    def fetch(self, items: np.ndarray) -> CTCBatch:
        indices, parts, tables, readings = zip(*(self.items[item] for item in items), strict=True)
        speech = Speech.from_tables(list(map(self.frames, indices, parts)), tables)
        return CTCBatch(speech, torch.from_numpy(np.concatenate(readings)), torch.tensor(list(map(len, readings))))

    def lengths(self) -> np.ndarray:
        return np.array([len(item.frames) for item in self.items])

    def frames(self, index: int, part: range) -> np.ndarray:
        """A part of the features of one of the pack's utterances."""
        if len(part) == self.pack.lengths[index]:
            return self.pack[index]
        return self.pack.take(self.pack.offsets[index] + np.arange(part.start, part.stop))


def _pieces(item: _Example) -> Iterator[_Example]:
    """The item itself if it is short enough. Otherwise it is cut, again and again, at a long pause near its middle."""
    frames, table = item.frames, item.table
    if len(frames) <= LONGEST_FRAMES:
        yield item
        return
    if len(table) == 1:  # the rest is background
        start = max(int(table[0, 0]) - FRAME_RATE, 0)
        yield _part(item, slice(None), start, min(start + LONGEST_FRAMES, len(frames)))
        return
    places = np.arange(max(len(table) // 3, 1), 2 * len(table) // 3 + 1)
    place = places[(table[places, 0] - table[places - 1, 1]).argmax()]
    cut = int(np.clip((table[place - 1, 1] + table[place, 0]) // 2, 1, len(frames) - 1))
    yield from _pieces(_part(item, slice(place), 0, cut))
    yield from _pieces(_part(item, slice(place, None), cut, len(frames)))


def _part(item: _Example, syllables: slice, start: int, stop: int) -> _Example:
    table = item.table[syllables].copy()
    table[:, :2] = (table[:, :2] - start).clip([0, 1], [stop - start - 1, stop - start])
    return _Example(item.utterance, item.frames[start:stop], table, item.readings[syllables])


def _readings(utterance: Utterance, pronouncer: Language) -> list[Readings]:
    if not utterance.words:
        return pronouncer.admissible_readings(spoken_words(utterance.text, utterance.pinyin, pronouncer))
    words = pronouncer.words(utterance.text) if utterance.text and not utterance.pinyin else []
    return labelled_readings(
        [(syllable.base, syllable.tone) for syllable in utterance.syllables], pronouncer.admissible_readings(words)
    )
