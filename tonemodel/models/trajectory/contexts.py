"""The decision tree that clusters each tone's contexts into tone patterns."""

import math
from collections.abc import Callable, Sequence

import torch
from torch import Tensor, nn

from tonemodel.algorithms.tree import DecisionTree
from tonemodel.errors import check_choice, require
from tonemodel.languages.inventory import Inventory
from tonemodel.languages.questions import TOPICS, ContextGrid
from tonemodel.models.speech import Speech
from tonemodel.transfers import sent


class TonePatterns(nn.Module):
    """Maps a tone in its context to one of at most `max_patterns` patterns, the leaves of a tree for each tone.

    The tree may ask about the `topics` given. Contexts and patterns are indices, and stay on the CPU.
    """

    def __init__(self, max_patterns: int, topics: Sequence[str], inventory: Inventory) -> None:
        super().__init__()
        for topic in topics:
            check_choice("question topic", topic, TOPICS)
        self.topics, self.grid = tuple(topics), ContextGrid(inventory)
        require(max_patterns >= self.grid.tones, f"model.leaves must be at least {self.grid.tones}, one for each tone.")
        self._roots, self._answers = self.own_tones(torch.arange(len(self.grid))), torch.from_numpy(self.grid.answers())
        self.tree = DecisionTree(self.grid.tones, max_patterns)
        self._tabulate()
        self.fitted = False  # until the tree is grown or loaded
        self.register_load_state_dict_post_hook(_retabulate)

    def contexts(self, speech: Speech, tones: Tensor) -> Tensor:
        """(S,) the context of each syllable, given all the tones."""
        tones = tones.cpu()
        neighbours = torch.where(
            speech.pauses, self._silences(speech), torch.stack([tones.roll(1), tones.roll(-1)], dim=1)
        )
        return self._context(speech, neighbours[:, 0], tones, neighbours[:, 1])

    def candidates(self, speech: Speech) -> Tensor:
        """(S, Y, Y, Y) the context of each syllable for every left tone, own tone and right tone."""
        tones = torch.arange(self.grid.tones)
        left, right = torch.where(speech.pauses[..., None], self._silences(speech)[..., None], tones).permute(1, 2, 0)
        return self._context(speech, left[:, None, None], tones[:, None, None], right).permute(3, 0, 1, 2)

    def likelihoods(self, scores: Tensor, speech: Speech, candidates: Tensor) -> Tensor:
        """(S, P) log likelihoods under each pattern → (S, Y, Y, Y) those in each of the speech's `candidates`.

        If the speech has no pinyin or no words, the likelihood is averaged over all phone types or word positions.
        """
        cells = candidates.flatten(1)
        if speech.has_words:
            return scores.gather(1, sent(self.table[cells], scores)).view(candidates.shape)
        known = self.grid.tones * self.grid.neighbours**2  # the three tones
        places = self.grid.axes["place"]
        table = self.table.view(-1, places, known)
        if speech.has_pinyin:
            patterns = table[cells // (places * known), :, cells % known].to(scores.device)
            joint = scores.gather(1, patterns.flatten(1)).view(patterns.shape) - math.log(places)
            return joint.logsumexp(-1).view(candidates.shape)
        options = table.flatten(0, 1).T
        counts = torch.zeros(known, scores.shape[1]).scatter_add_(1, options, torch.ones(options.shape))
        counts, patterns = counts.topk(int((counts > 0).sum(1).max()))
        means = (scores[:, patterns] + (counts / options.shape[1]).log().to(scores)).logsumexp(-1)
        return means.gather(1, (cells % known).to(scores.device)).view(candidates.shape)

    def grow(
        self, statistics: Tensor, log_likelihood: Callable[[Tensor], Tensor], min_count: int, min_gain: float
    ) -> None:
        """Grow the tree on `statistics` (contexts, F), as `DecisionTree.grow` describes them."""
        seen = (statistics[:, 0] > 0).cpu()
        asked = torch.tensor([question.topic in self.topics for question in self.grid.questions])
        roots, answers = self._roots[seen].to(statistics.device), (self._answers[seen] & asked).to(statistics.device)
        self.tree.grow(statistics[seen], roots, answers, log_likelihood, min_count, min_gain)
        self._tabulate()

    def conditions(self) -> list[tuple[int, tuple[tuple[str, bool], ...]]]:
        """Each pattern's tone, and the questions that lead to it, with their answers."""
        texts, tones = [question.text for question in self.grid.questions], self.grid.inventory.tones
        return [(tones[root], tuple((texts[q], yes) for q, yes in path)) for root, path in self.tree.paths()]

    def left_neighbours(self, contexts: Tensor) -> Tensor:
        """The left neighbour in each context: a tone's class, a pause or an edge."""
        return contexts // (self.grid.tones * self.grid.neighbours) % self.grid.neighbours

    def own_tones(self, contexts: Tensor) -> Tensor:
        """The tone's class in each context."""
        return contexts // self.grid.neighbours % self.grid.tones

    def _silences(self, speech: Speech) -> Tensor:
        return torch.where(speech.utterance_edges, self.grid.edge, self.grid.pause)

    def _context(self, speech: Speech, left: Tensor, tone: Tensor, right: Tensor) -> Tensor:
        coordinates = {
            "consonant": torch.tensor(self.grid.onset_types)[speech.initials],
            "vowel": torch.tensor(self.grid.rime_types)[speech.finals],
            "place": 2 * speech.word_edges[:, 0] + speech.word_edges[:, 1],
            "left": left,
            "tone": tone,
            "right": right,
        }
        index = torch.zeros((), dtype=torch.long)
        for axis, size in self.grid.axes.items():
            index = index * size + coordinates[axis]
        return index

    def _tabulate(self) -> None:
        self.table = self.tree(self._roots, self._answers)  # (contexts,) the pattern of each context
        self.fitted = True


def _retabulate(patterns: TonePatterns, _: object) -> None:
    patterns._tabulate()
