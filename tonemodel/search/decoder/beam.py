"""The compiled beam search over an utterance: word ends, word boundaries, and the lattice's links."""

import math
from typing import NamedTuple

import numpy as np

from tonemodel.algorithms.trellis import with_room
from tonemodel.kernels import kernel
from tonemodel.search.decoder.grammar import TRANSPARENT, Grammar
from tonemodel.search.decoder.graph import SearchGraph
from tonemodel.search.decoder.tokens import AHEAD, MARK, TOKEN, advance, cutoff, first_at_least, inner_loop, place_of
from tonemodel.search.decoder.tone_scores import ToneScores, word_tone_score

BOUNDARY = np.dtype([("score", "f8"), ("frame", "i4"), ("history", "i4"), ("junction", "i4")], align=True)
"""A word boundary, which is a node of the lattice."""
WORD = np.dtype(
    [("score", "f8"), ("acoustic", "f8"), *((name, "i4") for name in ("entry", "origin", "target", "mark"))]
)
"""A lexicon entry recognised between two boundaries. `score` is that of the whole path up to its end."""
LINK = np.dtype([("language", "f8"), ("source", "i4"), ("word", "i4")])


class Pruning(NamedTuple):
    """Pruning thresholds: how far a path may score below the best one, in the language model's log units."""

    beam: float = 12.0  # at any frame
    max_active: int = 1000  # tokens at any frame
    lattice_beam: float = 6.0  # over the whole utterance, to stay in the lattice


_WORD_BEAM = 0.6  # the beam among words that end at one frame, as a share of the main beam
_START_BEAM = 0.3  # the same for starting new words, if the model has no cross-word contexts


@inner_loop(inline="always")
def _language_score(grammar: Grammar, history: int, entry: int) -> float:
    if entry < grammar.pauses:
        return grammar.priors[entry]
    stop = grammar.offsets[history + 1]
    place = first_at_least(grammar.followers, grammar.offsets[history], stop, entry)
    if place < stop and grammar.followers[place] == entry:
        return grammar.scores[place]
    return grammar.backoffs[history] + grammar.priors[entry]


@inner_loop
def _end_words(
    graph: SearchGraph,
    grammar: Grammar,
    tokens: np.ndarray,
    boundaries: np.ndarray,
    words: np.ndarray,
    penalty: float,
    floor: float,
    width: float,
) -> tuple[int, float]:
    """Fill `words` with those that end at the tokens, with junctions as targets. Returns their count and best score."""
    nodes, exits, count, best = graph.nodes, graph.exits, 0, -math.inf
    for index in range(len(tokens)):
        token = tokens[index]
        here = nodes[np.uint64(token.node)]
        if token.score < floor or not here.ends_syllable:
            continue
        origin, total = boundaries[token.origin], token.score - token.ahead + here.leave
        for place in range(here.exits, nodes[token.node + 1].exits):
            entry = exits[place, 0]
            score = total + _language_score(grammar, origin.history, entry) + penalty * (entry >= grammar.pauses)
            if score > best - width and count < len(words):
                word, best = words[count], max(best, score)
                word.score, word.acoustic, word.entry = score, total - origin.score, entry
                word.origin, word.target, word.mark = token.origin, exits[place, 1], token.mark
                count += 1
    return count, best


@kernel
def search(
    graph: SearchGraph,
    grammar: Grammar,
    scores: np.ndarray,
    tones: ToneScores,
    scale: float,
    penalty: float,
    pruning: Pruning,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Run the beam search. Returns boundaries and words in time order, and the marks of the syllables' start frames."""
    junctions = len(graph.opening)
    room = 3 * pruning.max_active + 4 * (graph.nodes[junctions].arcs + junctions)
    old, new = np.empty(2 * room, TOKEN), np.empty(2 * room, TOKEN)  # the second half is for the junctions
    slots, base = np.full(1 << int(math.log2(4 * room)), -1), 0
    look_aheads = np.zeros(1 << 15, AHEAD)
    boundaries, words, marks = np.empty(junctions, BOUNDARY), np.empty(0, WORD), np.empty(0, MARK)
    count = word_count = mark_count = np.int64(0).item()  # for a literal 0, numba would compile each step twice
    for junction in range(junctions):
        if graph.opening[junction]:
            boundary, token = boundaries[count], old[count]
            boundary.score, boundary.frame, boundary.history, boundary.junction = 0.0, 0, grammar.start, junction
            token.score, token.ahead, token.node, token.copy = 0.0, 0.0, junction, grammar.start
            token.origin, token.mark = count, -1
            count += 1
    boundary_count, emissions = count, np.empty(scores.shape[1])
    width = max(pruning.lattice_beam, _WORD_BEAM * pruning.beam)

    for frame in range(len(scores)):
        marks, words = with_room(marks, mark_count + count), with_room(words, word_count + room)
        for column in range(len(emissions)):
            emissions[column] = scale * scores[frame, column]
        leader, reach = cutoff(old, count, pruning.beam, pruning.max_active)
        count, mark_count, floor = advance(
            graph, grammar, emissions, old, count, new[:room], slots, base, look_aheads, marks, mark_count, frame,
            leader, reach, pruning.beam,
        )  # fmt: skip
        if not count:
            break
        if frame == len(scores) - 1:
            floor = -math.inf
        ended = words[word_count : word_count + room]
        found, best = _end_words(graph, grammar, new[:count], boundaries, ended, penalty, floor, width)
        boundaries = with_room(boundaries, boundary_count + found)
        within_words, top = count, -math.inf
        for index in range(found):
            word = ended[index]
            if word.score <= max(best - width, floor + min(penalty, 0.0)):
                continue
            origin, history, junction = boundaries[word.origin], grammar.histories[word.entry], word.target
            if history == TRANSPARENT:
                history = origin.history
            elif tones.weight:
                tone = word_tone_score(tones, word.entry - grammar.pauses, origin.frame, frame + 1, marks, word.mark)
                word.score, word.acoustic = word.score + tone, word.acoustic + tone
            place = place_of(new, count, slots, base, history, junction)
            token = new[place]
            if place == count:
                token.score, token.ahead, token.node, token.copy = -math.inf, 0.0, junction, history
                token.origin, token.mark, boundary = boundary_count, -1, boundaries[boundary_count]
                boundary.frame, boundary.history, boundary.junction = frame + 1, history, junction
                count, boundary_count = count + 1, boundary_count + 1
            token.score = boundaries[token.origin].score = max(token.score, word.score)
            word.target, top = token.origin, max(top, word.score)
            words[word_count] = word
            word_count += 1
        for index in range(within_words, count):  # the others start no words, though `link` may join them to some
            if new[index].score < top - _START_BEAM * pruning.beam and junctions == 1:
                new[index].score = -math.inf
        old, new, base = new, old, base + count
    return boundaries[:boundary_count], words[:word_count], marks[:mark_count]


@kernel
def link(
    grammar: Grammar, boundaries: np.ndarray, words: np.ndarray, remaining: np.ndarray, penalty: float, floor: float
) -> np.ndarray:
    """Build lattice links, backwards: join each word to every boundary at its start on a path that beats `floor`.

    `remaining` holds the score of ending at each boundary, and becomes that of the best path from there to the end.
    """
    links, count, frames = np.empty(0, LINK), 0, boundaries["frame"]
    linked, frame, same_frame = np.empty(len(words), np.int64), -1, 0
    for index in range(len(words) - 1, -1, -1):
        word = words[index]
        if word.score + remaining[word.target] < floor:
            continue
        origin, is_word, repeated = boundaries[word.origin], word.entry >= grammar.pauses, False
        if frames[word.target] != frame:
            frame, same_frame = frames[word.target], 0
        for place in range(same_frame):  # several copies of the tree may have recognised the same word
            other = words[linked[place]]
            if other.entry == word.entry and other.target == word.target:
                start = boundaries[other.origin]
                repeated |= start.frame == origin.frame and start.junction == origin.junction
        if repeated:
            continue
        linked[same_frame], same_frame = index, same_frame + 1
        first = first_at_least(frames, 0, len(frames), origin.frame)
        stop = first_at_least(frames, first, len(frames), origin.frame + 1)
        links = with_room(links, count + stop - first)
        for source in range(first, stop):
            boundary = boundaries[source]
            if boundary.junction == origin.junction and (is_word or source == word.origin):
                language = _language_score(grammar, boundary.history, word.entry)
                rest = word.acoustic + language + penalty * is_word + remaining[word.target]
                if boundary.score + rest >= floor:
                    links[count].language, links[count].source, links[count].word = language, source, index
                    remaining[source], count = max(remaining[source], rest), count + 1
    return links[:count]
