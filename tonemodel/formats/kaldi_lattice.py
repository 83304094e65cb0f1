"""Kaldi's archives of lattices in text form, compact or plain, and the symbol table of their words."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import NamedTuple

from tonemodel.errors import TonemodelError, file_error, require
from tonemodel.formats.lattice import NULL, Label, Lattice, reachable
from tonemodel.formats.text import as_text, numbered_lines, read_bytes

ACOUSTIC_SCALE = 0.1
"""Kaldi stores unscaled acoustic costs. This is its LM weight 10, which its recipes also arrange for chain models."""

_BINARY_FST = b"\xd6\xfd\xb2\x7e"
_COST = r"[-+]?[\d.]+(?:[eE][-+]?\d+)?"
_WEIGHTED_ARC = re.compile(rf"(?m)^\s*\d+[^\S\n]+\d+(?:[^\S\n]+\S+){{1,2}}[^\S\n]+{_COST},{_COST}(?:,[\d_]*)?\s*$")
_END = -1  # the state that all final states lead to
_NOT_ALIGNED = "Run lattice-align-words and keep its compact form, or leave out word_aligned=true."


class _Arc(NamedTuple):
    source: int
    target: int
    word: str
    graph_cost: float
    acoustic_cost: float
    frames: int | None  # its transition-ids; None in a plain lattice, whose arcs are frames and not words


def is_kaldi_archive(path: Path) -> bool:
    """Whether the file holds Kaldi lattices, in text or binary form."""
    try:
        data = read_bytes(path)
        return _BINARY_FST in data[:1024] or bool(_WEIGHTED_ARC.search(as_text(data, path)[:100_000]))
    except TonemodelError:
        return False


def read_symbols(path: Path) -> dict[int, str]:
    """A table such as `words.txt`, with a symbol and its number on each line."""
    symbols: dict[int, str] = {}
    for line, text in numbered_lines(path):
        if not (match := re.fullmatch(r"(\S+)\s+(\d{1,18})", text)):
            raise file_error(path, f"{text[:60]!r} is not a word and its number, such as '你好 12'", line)
        if symbols.setdefault(int(match[2]), match[1]) != match[1]:
            raise file_error(path, f"the number {match[2]} already stands for '{symbols[int(match[2])]}'", line)
    return symbols


class KaldiArchive:
    """The lattices of one file, by key. Each is a line with its key, lines of arcs and final states, and a blank."""

    def __init__(self, path: Path) -> None:
        if _BINARY_FST in (data := read_bytes(path))[:1024]:
            command = "lattice-copy 'ark:gunzip -c lat.1.gz |' ark,t:lat.1.txt"
            raise file_error(path, f"these lattices are binary. Write them as text, as in: {command}")
        self.path, self._lines = path, as_text(data, path).split("\n")
        self.keys: dict[str, list[int]] = {}  # each key's lines, counted from 1
        own, after_blank = None, True
        for number, line in enumerate(self._lines, 1):
            fields = line.split()
            if fields and not fields[0].startswith("#"):
                if own is None or not fields[0].isdigit() or (after_blank and own and len(fields) == 1):
                    if (key := line.strip()) in self.keys:
                        raise file_error(path, f"there is already a lattice of '{key}'. Remove one.", number)
                    own = self.keys[key] = []
                else:
                    own.append(number)
            after_blank = not fields

    def lattice(self, key: str, words: Mapping[int, str] | None, seconds: float | None = None) -> Lattice:
        """One lattice, with its costs negated. `words` is the symbol table, unless the labels are words already.

        Kaldi's decoders do not put a word on the arc that has its frames. The lattice therefore has times only if
        the caller knows it to be word-aligned, and shows this by giving the length of its audio in `seconds`.
        """
        arcs = []
        for number in self.keys[key]:
            try:
                arcs.append(_arc(self._lines[number - 1].split(), words))
            except TonemodelError as error:
                raise file_error(self.path, str(error), number) from None
            except ValueError:
                cause = f"{self._lines[number - 1][:60]!r} is not an arc or a final state. Is the file cut off?"
                raise file_error(self.path, cause, number) from None
        try:
            states = _ordered_states(arcs)
            places = {state: place for place, state in enumerate(states)}
            arcs = sorted((arc for arc in arcs if arc.source in places), key=lambda arc: places[arc.source])
            times = [math.nan] * len(states) if seconds is None else _times(arcs, states, seconds)
        except TonemodelError as error:
            raise file_error(self.path, f"the lattice of '{key}' {error}", next(iter(self.keys[key]), None)) from None
        links = [(places[a.source], places[a.target], Label(a.word), -a.acoustic_cost, -a.graph_cost) for a in arcs]
        return Lattice.from_links(times, links, ACOUSTIC_SCALE)


def _arc(fields: Sequence[str], words: Mapping[int, str] | None) -> _Arc:
    """`source target word graph,acoustic,ids` if compact, `source target id word graph,acoustic` if plain.

    A final state has only its number and its weight. Kaldi omits a weight of zero costs.
    """
    weight = fields[-1].split(",") if re.match(rf"{_COST},", fields[-1]) else []
    source, *rest = fields[:-1] if weight else fields
    graph, acoustic, *ids = weight or ("0", "0")
    costs = float(graph), float(acoustic)
    if len(rest) not in (0, 2, 3) or len(ids) > (len(rest) < 3) or not all(abs(cost) < 1e30 for cost in costs):
        raise ValueError(fields)
    frames = len([int(one) for one in "".join(ids).split("_") if one])
    if not rest:
        return _Arc(int(source), _END, NULL, *costs, frames)
    if not rest[0].isdecimal() or (len(rest) == 3 and not (rest[1].isdecimal() and (weight or rest[2].isalnum()))):
        raise ValueError(fields)
    return _Arc(int(source), int(rest[0]), _word(rest[-1], words), *costs, frames if len(rest) == 2 else None)


def _word(label: str, words: Mapping[int, str] | None) -> str:
    if label in ("0", "<eps>"):
        return NULL
    if not label.isdecimal():
        return label
    if words is None:
        raise TonemodelError("the words are numbers. Give their symbol table, as in words=exp/tri3/graph/words.txt")
    require(int(label) in words, f"the symbol table has no word {label}. Give the graph's own table as words=")
    return words[int(label)]


def _ordered_states(arcs: Sequence[_Arc]) -> list[int]:
    """The states that the first line's leads to, in topological order. Kaldi's lattices have no dead ends."""
    require(arcs, "is empty")
    before, leaving = defaultdict(list), {arc.source for arc in arcs} | {_END}
    for arc in arcs:
        require(arc.target in leaving, f"has no way on from state {arc.target}. Is the file cut off?")
        before[arc.target].append(arc.source)
    try:
        order = list(TopologicalSorter(before).static_order())
    except CycleError as error:
        raise TonemodelError(f"has a cycle through states {' '.join(map(str, error.args[1][:10]))}") from None
    reached = reachable([arcs[0].source], order, before)
    return [state for state in order if state in reached]


def _times(arcs: Sequence[_Arc], states: Sequence[int], seconds: float) -> list[float]:
    """Each state's time. The frame shift is the multiple of 10 ms at which the lattice is as long as its audio."""
    counts = {states[0]: 0}
    for arc in arcs:
        is_aligned = not arc.frames if arc.target == _END else arc.frames or arc.word == NULL
        if arc.frames is None or not is_aligned:
            raise TonemodelError(f"is not word-aligned. {_NOT_ALIGNED}")
        count = counts[arc.source] + arc.frames
        require(counts.setdefault(arc.target, count) == count, f"has paths of different lengths. {_NOT_ALIGNED}")
    subsampling = round(100 * seconds / max(counts[_END], 1))
    require(
        1 <= subsampling <= 8 and abs(counts[_END] * subsampling / 100 - seconds) <= 0.1 + 0.02 * seconds,
        f"has {counts[_END]} frames, which no frame shift fits to its {seconds:.2f} s of audio",
    )
    return [counts[state] * subsampling / 100 for state in states]
