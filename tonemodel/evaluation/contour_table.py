"""The pitch, duration and neighbours of each syllable of a corpus: the table behind `analyze`."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from tonemodel.corpus.records import Utterance
from tonemodel.languages.inventory import Inventory
from tonemodel.models.speech import Speech
from tonemodel.models.syllable.descriptors import contour_points

POINTS = 10
PAUSE = 0
"""In place of a neighbour's tone."""

HEADER = (
    *("utterance", "speaker", "word", "syllable", "tone", "left_tone", "right_tone", "start", "duration"),
    *(f"{unit}{point}" for unit in ("hz", "st") for point in range(1, POINTS + 1)),
)

_BINS = np.arange(12 * np.log2(40), 12 * np.log2(1100), 0.1)


class ContourTable:
    """From aligned utterances with (frames, 2) pitch in Hz: as measured, with NaN where unvoiced, and interpolated.

    The arrays have a row per syllable. Pitch is in semitones above 1 Hz, averaged over equal parts of the syllable.
    """

    def __init__(self, pitches: Iterable[tuple[Utterance, np.ndarray]], inventory: Inventory) -> None:
        self.inventory, self.utterances = inventory, list[Utterance]()
        self._histograms: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(len(_BINS) - 1))
        points, contexts = [np.zeros((0, 2, POINTS))], [np.zeros((0, 3), int)]
        for utterance, pitch in pitches:
            semitones = 12 * np.log2(pitch)
            if np.isnan(semitones[:, 0]).all():
                semitones[:] = np.nan  # there is nothing to interpolate from
            else:
                self._histograms[utterance.speaker] += np.histogram(semitones[:, 0], _BINS)[0]
            speech = Speech.from_words([semitones], [utterance.words], inventory)
            points.append(contour_points(speech.frames, speech.spans, POINTS).numpy())
            tones = np.array([syllable.tone for syllable in utterance.syllables])
            left, right = np.where(speech.pauses.numpy().T, PAUSE, [np.roll(tones, 1), np.roll(tones, -1)])
            contexts.append(np.column_stack([left, tones, right]))
            self.utterances.append(utterance)
        self.measured, self.interpolated = np.concatenate(points).swapaxes(0, 1)
        self.left, self.tones, self.right = np.concatenate(contexts).T
        self.seconds = np.array([s.end - s.start for u in self.utterances for s in u.syllables])
        means = {name: np.average(_BINS[:-1] + 0.05, weights=counts) for name, counts in self._histograms.items()}
        self.means = np.array([means.get(u.speaker, np.nan) for u in self.utterances for _ in u.syllables])[:, None]

    def ranges(self) -> dict[str, list[float]]:
        """The 5%, 50% and 95% points of each speaker's pitch, in Hz. A speaker without any pitch is left out."""
        shares = np.array([0.05, 0.5, 0.95])
        return {
            name: (2 ** ((_BINS[np.searchsorted(counts.cumsum(), shares * counts.sum())] + 0.05) / 12)).tolist()
            for name, counts in sorted(self._histograms.items())
        }

    def rows(self) -> Iterator[tuple[object, ...]]:
        """The cells under `HEADER`. A part of a syllable that has no voiced frame has empty cells."""
        syllables = ((u, word, s) for u in self.utterances for word in u.words for s in word.syllables)
        pitch = np.hstack([2 ** (self.measured / 12), self.measured - self.means])
        for (u, word, s), left, right, values in zip(syllables, self.left, self.right, pitch, strict=True):
            names = u.id, u.speaker, word.text, s.pinyin, s.tone, left or "pause", right or "pause"
            times = f"{s.start:.3f}", f"{s.end - s.start:.3f}"
            yield *names, *times, *(None if np.isnan(value) else f"{value:.2f}" for value in values)
