"""The decision tree that clusters each tone's contexts into tone patterns."""

import math
from collections.abc import Callable, Sequence
from functools import cache

import torch
from torch import Tensor, nn

from tonemodel.algorithms.tree import DecisionTree
from tonemodel.errors import check_choice
from tonemodel.languages.mandarin import questions
from tonemodel.languages.mandarin.questions import AXES, EDGE, NEIGHBOURS, PAUSE, QUESTIONS
from tonemodel.models.speech import Speech

TONE_COUNT = AXES["tone"]
CONTEXT_COUNT = math.prod(AXES.values())


class TonePatterns(nn.Module):
    """Maps a tone in its context to one of at most `max_patterns` patterns, the leaves of a tree for each tone.

    The tree may ask about the `topics` given. Contexts and patterns are indices, and stay on the CPU.
    """

    def __init__(self, max_patterns: int, topics: Sequence[str]) -> None:
        super().__init__()
        for topic in topics:
            check_choice("question topic", topic, dict.fromkeys(question.topic for question in QUESTIONS))
        self.topics = tuple(topics)
        self.tree = DecisionTree(TONE_COUNT, max_patterns)
        self._tabulate()
        self.fitted = False  # until the tree is grown or loaded
        self.register_load_state_dict_post_hook(_retabulate)

    def contexts(self, speech: Speech, tones: Tensor) -> Tensor:
        """(S,) the context of each syllable, given all the tones."""
        tones = tones.cpu()
        neighbours = torch.where(speech.pauses, _silences(speech), torch.stack([tones.roll(1), tones.roll(-1)], dim=1))
        return _context(speech, neighbours[:, 0], tones, neighbours[:, 1])

    def candidates(self, speech: Speech) -> Tensor:
        """(S, 5, 5, 5) the context of each syllable for every left tone, own tone and right tone."""
        tones = torch.arange(TONE_COUNT)
        left, right = torch.where(speech.pauses[..., None], _silences(speech)[..., None], tones).permute(1, 2, 0)
        return _context(speech, left[:, None, None], tones[:, None, None], right).permute(3, 0, 1, 2)

    def likelihoods(self, scores: Tensor, speech: Speech, candidates: Tensor) -> Tensor:
        """(S, P) log likelihoods under each pattern → (S, 5, 5, 5) those in each of the speech's `candidates`.

        If the speech has no pinyin or no words, the likelihood is averaged over all phone types or word positions.
        """
        cells = candidates.flatten(1)
        if speech.has_words:
            return scores.gather(1, self.table[cells].to(scores.device)).view(candidates.shape)
        known = CONTEXT_COUNT // AXES["consonant"] // AXES["vowel"] // AXES["place"]  # the three tones
        table = self.table.view(-1, AXES["place"], known)
        if speech.has_pinyin:
            patterns = table[cells // (AXES["place"] * known), :, cells % known].to(scores.device)
            joint = scores.gather(1, patterns.flatten(1)).view(patterns.shape) - math.log(AXES["place"])
            return joint.logsumexp(-1).view(candidates.shape)
        options = table.flatten(0, 1).T
        counts = torch.zeros(known, scores.shape[1]).scatter_add_(1, options, torch.ones(options.shape))
        counts, patterns = counts.topk(int((counts > 0).sum(1).max()))
        means = (scores[:, patterns] + (counts / options.shape[1]).log().to(scores)).logsumexp(-1)
        return means.gather(1, (cells % known).to(scores.device)).view(candidates.shape)

    def grow(
        self, statistics: Tensor, log_likelihood: Callable[[Tensor], Tensor], min_count: int, min_gain: float
    ) -> None:
        """Grow the tree on `statistics` (CONTEXT_COUNT, F), as `DecisionTree.grow` describes them."""
        seen = (statistics[:, 0] > 0).cpu()
        roots, answers = _grid()
        asked = torch.tensor([question.topic in self.topics for question in QUESTIONS])
        roots, answers = roots[seen].to(statistics.device), (answers[seen] & asked).to(statistics.device)
        self.tree.grow(statistics[seen], roots, answers, log_likelihood, min_count, min_gain)
        self._tabulate()

    def conditions(self) -> list[tuple[int, tuple[tuple[str, bool], ...]]]:
        """Each pattern's tone, 1 to 5, and the questions that lead to it, with their answers."""
        return [(root + 1, tuple((QUESTIONS[q].text, yes) for q, yes in path)) for root, path in self.tree.paths()]

    def _tabulate(self) -> None:
        self.table = self.tree(*_grid())  # (CONTEXT_COUNT,) the pattern of each context
        self.fitted = True


def left_neighbours(contexts: Tensor) -> Tensor:
    """The left neighbour in each context: a tone, PAUSE or EDGE."""
    return contexts // (TONE_COUNT * NEIGHBOURS) % NEIGHBOURS


def own_tones(contexts: Tensor) -> Tensor:
    """The tone, 0 to 4, in each context."""
    return contexts // NEIGHBOURS % TONE_COUNT


def _retabulate(patterns: TonePatterns, _: object) -> None:
    patterns._tabulate()


@cache
def _grid() -> tuple[Tensor, Tensor]:
    return own_tones(torch.arange(CONTEXT_COUNT)), torch.from_numpy(questions.answers())


def _silences(speech: Speech) -> Tensor:
    return torch.where(speech.utterance_edges, EDGE, PAUSE)


def _context(speech: Speech, left: Tensor, tone: Tensor, right: Tensor) -> Tensor:
    coordinates = {
        "consonant": torch.tensor(questions.CONSONANT_TYPE)[speech.initials],
        "vowel": torch.tensor(questions.VOWEL_TYPE)[speech.finals],
        "place": 2 * speech.word_edges[:, 0] + speech.word_edges[:, 1],
        "left": left,
        "tone": tone,
        "right": right,
    }
    index = torch.zeros((), dtype=torch.long)
    for axis, size in AXES.items():
        index = index * size + coordinates[axis]
    return index
