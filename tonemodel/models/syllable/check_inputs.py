"""The inputs of `tone_check`, and its training batches. They are made on the CPU, so a loader's worker can do it."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from tonemodel.features.augmentation.batch import FeatureBatch
from tonemodel.features.augmentation.citation_forms import WORD_SYLLABLES, impose_citation_forms
from tonemodel.features.augmentation.learners import as_learners
from tonemodel.features.augmentation.moved_contours import move_contours, other_tones
from tonemodel.features.augmentation.random import chance
from tonemodel.features.augmentation.utterances import Augmentation
from tonemodel.languages.inventory import Inventory
from tonemodel.models.neural.excerpts import excerpts
from tonemodel.models.neural.inputs import AcousticInputs, local_means
from tonemodel.models.neural.network import BOUNDARY_JITTER
from tonemodel.models.speech import LabelledSpeech, Speech
from tonemodel.ragged import ragged_indices

_POINTS = 14  # the frames that describe a syllable, evenly spread over it
_TIMINGS = 4
_SAMPLES = 32  # the frames of a syllable among which its voiced points are chosen
_RANGE_REACH = 400  # the frames on each side that give the speaker's pitch range
_HIDDEN_SHARE = 0.15  # of the excerpts, which are trained without expected tones
_NEUTRAL_SHARE = 0.06  # of the wrong tones in the training text
_CHANNEL_SHARE = 0.35  # of the batches, which get simulated channels and pitch errors
_WORDS, _PAIR_SHARE = 4, 0.35  # the words that are drawn from an utterance, and the share that have two syllables
_CITED_WORDS, _CITED_PAIRS = 0.3, 0.5  # the shares that get a synthetic contour: of isolated words, and of those pairs
_LARGEST_STEP = 0.11  # in log Hz per frame, that a voice can glide
_VARIETIES = 0.1, 0.3, 0.4  # the shares of low falls, late rises and level rises among the citation forms


class CheckBatch(NamedTuple):
    """S syllables of B utterances."""

    descriptors: Tensor  # (S, width)
    utterances: Tensor  # (S,) the index of each one's utterance
    expected: Tensor  # (S,) the classes in the text, which its neighbours are told
    claimed: Tensor  # (S,) those that it is told itself; in training, some are changed
    tones: Tensor  # (S,) the classes of the contours


@dataclass
class CheckInputs:
    """Describes each syllable by a fixed number of frames. In training it first changes tones, voices and channels."""

    acoustic: AcousticInputs
    augmentation: Augmentation
    moved_share: float
    wrong_text_share: float
    voiced_points: int
    inventory: Inventory

    @property
    def unknown_tone(self) -> int:
        """The class of a syllable whose expected tone is not given."""
        return len(self.inventory.tones)

    @property
    def width(self) -> int:
        contour = 3 * self.voiced_points + 1 if self.voiced_points else 0
        return _POINTS * (self.acoustic.width - len(self.augmentation.hz) + 1) + _TIMINGS + contour

    def __call__(self, batch: LabelledSpeech) -> CheckBatch:
        speech, expected = batch.speech, batch.tones.cpu()
        with torch.autocast("cpu", enabled=False):
            cut = excerpts(FeatureBatch.from_frames(speech.frames, self.acoustic.columns, speech.lengths), speech)
            utterances = torch.repeat_interleave(cut.counts)
            pitch, tones, moved = move_contours(cut.batch, cut.spans, expected, self.moved_share)
            forms = impose_citation_forms(cut.batch._replace(log_pitch=pitch), cut.spans, tones, cut.citation)
            cited = cut.citation[utterances]
            expected = torch.where(cited, forms.tones, expected)
            others = other_tones(expected).masked_fill(
                chance(_NEUTRAL_SHARE, len(tones)), self.inventory.neutral_tone - 1
            )
            claimed = torch.where(chance(self.wrong_text_share, len(tones)) & (cited | ~moved), others, expected)
            hidden = chance(_HIDDEN_SHARE, len(cut.counts))[utterances]
            expected, claimed = (one.masked_fill(hidden, self.unknown_tone) for one in (expected, claimed))
            channel = bool(chance(_CHANNEL_SHARE, 1))
            features = self.augmentation(cut.batch, forms.log_pitch, forms.creak, channel)
            spans = cut.spans + BOUNDARY_JITTER * torch.randn(cut.spans.shape)
            return CheckBatch(self.describe(features, spans, utterances), utterances, expected, claimed, forms.tones)

    def describe(self, features: FeatureBatch, spans: Tensor, utterances: Tensor) -> Tensor:
        """(S, width). The spectrum is reduced to its level, so that it cannot reveal the word."""
        inputs = self.acoustic.normalised(features.streams(), torch.repeat_interleave(features.lengths))
        bands = features.log_mel.shape[1]
        inputs = torch.cat([2 * inputs[:, :bands].mean(1, keepdim=True), inputs[:, bands:]], dim=1)
        parts = [inputs[_even_rows(features, spans, utterances, _POINTS)].flatten(1), _timings(spans, utterances)]
        if self.voiced_points:
            parts.append(_contours(features, _even_rows(features, spans, utterances, _SAMPLES), self.voiced_points))
        return torch.cat(parts, dim=1)


class WordInputs(CheckInputs):
    """Trains on words of one or two syllables from each utterance, as natives and learners say them in isolation."""

    @property
    def width(self) -> int:
        return super().width + 3 * _POINTS + 1

    def describe(self, features: FeatureBatch, spans: Tensor, utterances: Tensor) -> Tensor:
        """Also the contour without its jumps, since a word has too little context to show which side is the error."""
        steps = features.log_pitch.diff(prepend=features.log_pitch[:1])
        sound = (steps.abs() < _LARGEST_STEP) & (features.confidence > 0.3)
        glides = (steps * (sound & sound.roll(1) & sound.roll(-1))).double().cumsum(0)
        glides -= glides[features.lengths.cumsum(0) - features.lengths].repeat_interleave(features.lengths)
        rows = _even_rows(features, spans, utterances, _SAMPLES)
        contours = _contours(features._replace(log_pitch=glides.float()), rows, _POINTS)
        return torch.cat([super().describe(features, spans, utterances), contours], dim=1)

    def __call__(self, batch: LabelledSpeech) -> CheckBatch:
        speech, chosen, isolated = _random_words(batch.speech)
        # Out of its sentence, a syllable's own contour does not tell its tone. That of a pair mostly does,
        # and a neutral tone has no synthetic one.
        shares = torch.where(isolated, _CITED_WORDS, torch.where(speech.counts == 1, 1.0, _CITED_PAIRS))
        tones = batch.tones.cpu()[chosen]
        shares *= (speech.counts == 1) | (tones[speech.counts.cumsum(0) - 1] != self.inventory.neutral_tone - 1)
        with torch.autocast("cpu", enabled=False):
            features = FeatureBatch.from_frames(speech.frames, self.acoustic.columns, speech.lengths)
            cut = excerpts(features, speech, shares)
            utterances = torch.repeat_interleave(cut.counts)
            forms = impose_citation_forms(cut.batch, cut.spans, tones, cut.citation, *_VARIETIES)
            pitch = as_learners(cut.batch, forms.log_pitch, cut.spans, forms.tones)
            features = self.augmentation(cut.batch, pitch, forms.creak, bool(chance(_CHANNEL_SHARE, 1)))
            spans = cut.spans + 2 * BOUNDARY_JITTER * torch.randn(cut.spans.shape)
            hidden = torch.full_like(forms.tones, self.unknown_tone)
            return CheckBatch(self.describe(features, spans, utterances), utterances, hidden, hidden, forms.tones)


def _random_words(speech: Speech) -> tuple[Speech, Tensor, Tensor]:
    """W words as utterances of their own, the indices of their syllables, and (W,) whether each was one already."""
    owners = torch.arange(len(speech.counts)).repeat_interleave(_WORDS)
    counts, ends = speech.counts[owners], speech.lengths.cumsum(0)[owners]
    isolated = counts <= WORD_SYLLABLES
    sizes = torch.where(isolated, counts, 1 + chance(_PAIR_SHARE, len(owners)))
    places = (torch.rand(len(owners)) * (counts - sizes + 1)).long()
    firsts = speech.counts.cumsum(0)[owners] - counts + places
    starts = torch.where(places == 0, ends - speech.lengths[owners], speech.spans[firsts, 0])
    stops = torch.where(places + sizes == counts, ends, speech.spans[firsts + sizes - 1, 1])
    word, place = ragged_indices(sizes)
    chosen = firsts[word] + place
    frames = [speech.frames[start:stop] for start, stop in zip(starts.tolist(), stops.tolist(), strict=True)]
    spans = (speech.spans[chosen] - starts[word, None]).split(sizes.tolist())
    return Speech.from_tensors(frames, spans), chosen, isolated


def _durations(spans: Tensor) -> Tensor:
    return (spans[:, 1] - spans[:, 0]).clamp_min(1).float()


def _even_rows(features: FeatureBatch, spans: Tensor, utterances: Tensor, points: int) -> Tensor:
    """(S, points) frames that are evenly spread over each span, within its utterance."""
    rows = (spans[:, :1] + _durations(spans)[:, None] * (torch.arange(points) + 0.5) / points).long()
    ends = features.lengths.cumsum(0)[utterances, None]
    return rows.clamp(ends - features.lengths[utterances, None], ends - 1)


def _timings(spans: Tensor, utterances: Tensor) -> Tensor:
    """(S, _TIMINGS) the duration, the utterance's mean duration, and the pauses before and after."""
    logs, first = (_durations(spans) / 20).log(), utterances.diff(prepend=torch.tensor([-1])) != 0
    tempo = (utterances.bincount(logs) / utterances.bincount().clamp_min(1))[utterances].float()
    gaps = ((spans[:, 0] - spans[:, 1].roll(1)) / 10).clamp(0, 2).masked_fill(first, 3)
    return torch.stack([2 * logs, 2 * tempo, gaps, gaps.roll(-1)], dim=1)


def _contours(features: FeatureBatch, rows: Tensor, points: int) -> Tensor:
    """(S, 3 × points + 1) z-scores of the pitch, evenly spread over the voiced ones of each syllable's `rows`.

    The columns are the z-scores, their steps, their shape without its mean, the pitch range and the voiced share.
    """
    pitch, weights = features.log_pitch[:, None], features.confidence[:, None] ** 4 + 1e-6
    owners = torch.repeat_interleave(features.lengths)
    height = pitch - local_means(pitch, weights, owners, _RANGE_REACH)
    variance = local_means(height.clamp(-0.5, 0.5).square(), weights, owners, _RANGE_REACH)
    deviation = (variance[rows[:, _SAMPLES // 2]] + 1e-3).sqrt()

    elapsed = (features.confidence[rows] ** 3 + 1e-4).cumsum(1)
    voiced = elapsed[:, -1:]
    picks = torch.searchsorted(elapsed, voiced * (torch.arange(points) + 0.5) / points)
    scores = (height[rows.gather(1, picks), 0] / deviation).clamp(-4, 4)
    steps, shape = (3 * scores.diff()).clamp(-3, 3), 2 * (scores - scores.mean(1, keepdim=True)).clamp(-3, 3)
    return torch.cat([scores, steps, shape, 2 * (7 * deviation).log(), 2 * voiced / _SAMPLES], dim=1)
