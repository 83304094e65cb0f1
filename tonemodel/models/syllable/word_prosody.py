"""Whole-word mixtures over pitch and duration, which back off to syllables and tones (Lei 2006, chapter 8)."""

from collections.abc import Iterator, Sequence
from typing import Literal, get_args

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from tonemodel.algorithms.mixture import GaussianMixtures, mixture_logits
from tonemodel.algorithms.statistics import Statistics
from tonemodel.errors import require
from tonemodel.features.columns import Streams
from tonemodel.languages.inventory import Inventory
from tonemodel.models.base import SyllableScorer
from tonemodel.models.speech import LabelledSpeech, Speech
from tonemodel.models.syllable.descriptors import Descriptors
from tonemodel.ragged import ragged_indices

LONGEST_WORD = 4
"""A longer word is cut into pieces of this many syllables."""
VARIANCE_FLOOR = 0.05

_UNUSED = 1 << 62

Level = Literal["word", "left_syllable", "syllable", "left_tone"]


class KeyedMixtures(nn.Module):
    """A mixture for each of up to `capacity` keys."""

    keys: Tensor

    def __init__(self, capacity: int, components: int, dimensions: int) -> None:
        super().__init__()
        self.register_buffer("keys", torch.full((capacity,), _UNUSED))  # in rising order
        self.mixtures = GaussianMixtures(capacity, components, dimensions)

    def keep(self, keys: Tensor, counts: Tensor, least: int) -> None:
        """Keep the most frequent keys among those with a count of at least `least`."""
        order = counts.argsort(descending=True, stable=True)[: len(self.keys)]
        kept = keys[order][counts[order] >= least].sort().values
        self.keys.copy_(F.pad(kept, (0, len(self.keys) - len(kept)), value=_UNUSED))

    def find(self, keys: Tensor) -> tuple[Tensor, Tensor]:
        """Whether each key has a mixture, and which."""
        keys = keys.to(self.keys.device).contiguous()
        groups = torch.searchsorted(self.keys, keys).clamp(max=len(self.keys) - 1)
        return self.keys[groups] == keys, groups

    def forward(self, x: Tensor, keys: Tensor, otherwise: Tensor) -> Tensor:
        """(N, ...) the log density of row n of `x` under `keys[n, ...]`, or `otherwise` where a key has no mixture."""
        known, groups = self.find(keys)
        if not known.any():
            return otherwise
        used, places = groups[known].unique(return_inverse=True)
        return otherwise.masked_scatter(known, self.mixtures(x, used)[known.nonzero()[:, 0], places])

    def summarize(self, x: Tensor, keys: Tensor) -> Statistics:
        known, groups = self.find(keys)
        return self.mixtures.summarize(x[known], groups[known])

    def parameter_count(self) -> int:
        return int(self.mixtures.sizes[self.keys != _UNUSED].sum()) * (2 * self.mixtures.means.shape[-1] + 1)


class WordProsody(SyllableScorer):
    """Scores a word with the first level of `backoff` that has a mixture for it, or else with one mixture per tone.

    Words are told apart by their tonal syllables, so homophones share a mixture. The left tone is that within the
    word; a first syllable's is "none". `configs/model/word_prosody.yaml` explains each argument.
    """

    needs_float64 = True

    def __init__(
        self,
        streams: Streams,
        backoff: Sequence[Level] = ("word", "left_syllable", "left_tone"),
        points: int = 3,
        min_count: int = 20,
        components: int = 16,
        max_mixtures: int = 2000,
        passes_per_size: int = 1,
        per_speaker: bool = False,
        inventory: Inventory | None = None,
    ) -> None:
        super().__init__(inventory)
        require(
            min(min_count, components, max_mixtures, passes_per_size) >= 1,
            "model.min_count, components, max_mixtures and passes_per_size start at 1.",
        )
        require(
            list(backoff) == [level for level in get_args(Level) if level in backoff],
            "model.backoff must follow the order word, left_syllable, syllable, left_tone, without repeats.",
        )
        self.tones, self.bases = len(self.inventory.tones), len(self.inventory.onsets) * len(self.inventory.rimes)
        self.radix = self.bases * self.tones + 1  # a word's key has a digit for each tonal syllable, and then zeros
        require(self.radix**LONGEST_WORD < _UNUSED, "word_prosody cannot tell so many onsets, rimes and tones apart.")
        self.descriptors = Descriptors(sum(streams.values()), ("points", "duration"), points, 0, None)
        self.min_count, self.per_speaker, width = min_count, per_speaker, self.descriptors.width
        self.levels = [level for level in (*backoff, "tone") if level != "word"]
        shapes = {
            level: (max_mixtures if "syllable" in level else self._key_count(level), width) for level in self.levels
        }
        shapes |= {"word": (max_mixtures, LONGEST_WORD * width)} if "word" in backoff else {}
        self.banks = {level: KeyedMixtures(capacity, components, size) for level, (capacity, size) in shapes.items()}
        self.mixtures = nn.ModuleDict(self.banks)
        self.prior_logits = nn.Parameter(torch.zeros(self.tones))
        # The frequent words are found one syllable at a time, by extending the frequent prefixes.
        counting = [f"words {place + 1}" for place in range(LONGEST_WORD) if "word" in backoff]
        growth = ("split", *["EM"] * passes_per_size) * (components - 1).bit_length()
        self.passes = ("count", *counting, *growth, "EM")

    def forward(self, speech: Speech) -> Tensor:
        scores = self.prior_logits.new_zeros(len(speech.spans), self.tones)
        for rows, sequences, likelihoods in self._word_likelihoods(speech)[1]:
            joint = likelihoods + self.prior_logits.log_softmax(0)[sequences].sum(1)
            for place in range(rows.shape[1]):
                scores[rows[:, place]] = joint.view(len(rows), self.tones**place, self.tones, -1).logsumexp((1, 3))
        return scores

    def word_scores(self, speech: Speech, tones: Tensor) -> Tensor:
        """(S,) log P(word's features | word) / syllables, minus the same with the tones marginalised."""
        marginal, words = self._word_likelihoods(speech)
        scores = torch.zeros_like(marginal)
        for rows, _, likelihoods in words:
            given = (tones.cpu()[rows] * self.tones ** torch.arange(rows.shape[1] - 1, -1, -1)).sum(1)
            shares = likelihoods[torch.arange(len(rows)), given] / rows.shape[1] - marginal[rows].mean(1)
            scores[rows] = shares[:, None]
        return scores

    def descriptor_sums(self, speech: Speech) -> Tensor:
        """Statistics of the syllables, which can be added over batches."""
        return self.descriptors.summarize(speech)["sums"]

    @torch.no_grad()
    def summarize(self, batch: LabelledSpeech, stage: str) -> Statistics:
        batch = LabelledSpeech.of(batch, self.inventory)
        speech, tones = batch.speech, batch.tones.cpu()
        rows, bases = _pieces(speech), self._bases(speech)
        lefts = tones.roll(1).index_fill(0, rows[:, 0], self.tones)
        keys = {level: self._key(level, bases, lefts, tones) for level in self.levels}
        digits = F.pad(bases * self.tones + tones + 1, (0, 1))[rows]
        if stage == "count":
            counts = {level: keys[level].bincount(minlength=self._key_count(level)).to(self.device) for level in keys}
            return self.descriptors.summarize(speech) | counts
        if stage.startswith("words"):
            place, bank = int(stage[-1]) - 1, self.banks["word"]
            known, groups = bank.find(self._word_keys(digits[:, :place]))
            cells = torch.stack([groups, digits[:, place].to(self.device)])[:, known]
            ones = torch.ones(cells.shape[1], device=self.device)
            return {"words": torch.sparse_coo_tensor(cells, ones, (len(bank.keys), self.radix), check_invariants=False)}
        x = self.descriptors(speech)
        examples = {level: (x, keys[level]) for level in keys} | {"word": (_joined(x, rows), self._word_keys(digits))}
        found = {level: bank.summarize(*examples[level]) for level, bank in self.banks.items()}
        return {f"{level}.{name}": value for level in found for name, value in found[level].items()}

    @torch.no_grad()
    def update(self, statistics: Statistics, stage: str) -> dict[str, float]:
        if stage == "count":
            self.descriptors.update(statistics)
            self.prior_logits.copy_(mixture_logits(statistics["tone"] + 0.5))
            for level in self.levels:
                keys = torch.arange(self._key_count(level), device=self.device)
                self.banks[level].keep(keys, statistics[level], 0 if level == "tone" else self.min_count)
            if "word" in self.banks:
                self.banks["word"].keys.fill_(_UNUSED)[0] = 0  # the empty prefix, which all words share
            return {}
        if stage.startswith("words"):
            bank, counts = self.banks["word"], statistics["words"].to_dense()
            groups, digits = counts.nonzero().T
            bank.keep(bank.keys[groups] * self.radix + digits, counts[groups, digits], self.min_count)
            return {"words": float((bank.keys != _UNUSED).sum())}
        for level, bank in self.banks.items():
            own = {name: statistics[f"{level}.{name}"] for name in ("occupancy", "moments")}
            bank.mixtures.update(own, VARIANCE_FLOOR, inertia=1.0)
            if stage == "split":
                affordable = own["occupancy"].sum(1).round().long() // self.min_count
                bank.mixtures.grow(torch.minimum(2 * bank.mixtures.sizes, affordable))
        return {"log_likelihood": float(statistics["tone.log_likelihood"] / statistics["tone.occupancy"].sum())}

    def parameter_count(self) -> int:
        return sum(bank.parameter_count() for bank in self.banks.values()) + self.tones

    def _word_likelihoods(self, speech: Speech) -> tuple[Tensor, Iterator[tuple[Tensor, Tensor, Tensor]]]:
        """(S,) each syllable's log likelihood whatever its tone; and for the W words of each length M, (W, M) their
        syllables, (Y^M, M) every sequence of tones, and (W, Y^M) the log likelihoods."""
        x, tones = self.descriptors(speech), torch.arange(self.tones)
        bases, pieces = self._bases(speech), _pieces(speech)
        plain = self.banks["tone"].mixtures(x)
        syllables = plain[:, None].expand(-1, self.tones + 1, -1)  # by left tone and own tone
        for level in self.levels[-2::-1]:
            keys = self._key(level, bases[:, None, None], torch.arange(self.tones + 1)[:, None], tones)
            syllables = self.banks[level](x, keys.expand(syllables.shape), syllables)

        def of_length(length: int) -> tuple[Tensor, Tensor, Tensor]:
            padded = pieces[(pieces >= 0).sum(1) == length]
            rows, sequences = padded[:, :length], torch.cartesian_prod(*[tones] * length).view(-1, length)
            likelihoods = syllables[rows[:, None], F.pad(sequences, (1, -1), value=self.tones), sequences].sum(-1)
            if "word" in self.banks:
                digits = F.pad(bases[rows][:, None] * self.tones + sequences + 1, (0, LONGEST_WORD - length))
                likelihoods = self.banks["word"](_joined(x, padded), self._word_keys(digits), likelihoods)
            return rows, sequences, likelihoods

        lengths = (pieces >= 0).sum(1).unique().tolist()
        return (plain + self.prior_logits.log_softmax(0)).logsumexp(1), map(of_length, lengths)

    def _bases(self, speech: Speech) -> Tensor:
        require(speech.has_pinyin, "word_prosody needs each syllable's pinyin. Give it to Speech.from_tensors.")
        return speech.initials * len(self.inventory.rimes) + speech.finals

    def _key(self, level: str, bases: Tensor, lefts: Tensor, tones: Tensor) -> Tensor:
        context = (bases if "syllable" in level else 0) * (self.tones + 1 if "left" in level else 1)
        return (context + (lefts if "left" in level else 0)) * self.tones + tones

    def _key_count(self, level: str) -> int:
        return (self.bases if "syllable" in level else 1) * (self.tones + 1 if "left" in level else 1) * self.tones

    def _word_keys(self, digits: Tensor) -> Tensor:
        return (digits * self.radix ** torch.arange(digits.shape[-1]).flip(0)).sum(-1)


def _pieces(speech: Speech) -> Tensor:
    """(W, LONGEST_WORD) the indices of each word's syllables, padded with -1."""
    begins = (speech.word_edges[:, 0] | speech.utterance_edges[:, 0]).nonzero()[:, 0]
    place = ragged_indices(begins.diff(append=torch.tensor([len(speech.spans)])))[1] % LONGEST_WORD
    piece = (place == 0).cumsum(0) - 1
    return torch.full((int(piece[-1]) + 1, LONGEST_WORD), -1).index_put((piece, place), torch.arange(len(place)))


def _joined(x: Tensor, pieces: Tensor) -> Tensor:
    """The concatenated descriptors of each word's syllables, padded with NaN."""
    return F.pad(x, (0, 0, 0, 1), value=torch.nan)[pieces].flatten(1)
