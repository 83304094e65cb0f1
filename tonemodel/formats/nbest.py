"""N-best lists in text files: a table with a header, plain lines, or what WeNet's `decoder_main` writes."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from tonemodel.errors import file_error
from tonemodel.formats.tables import read_table, write_table
from tonemodel.formats.text import numbered_lines

_COLUMNS = {
    "utterance": ("id", "utt", "uttid", "utteranceid", "key"),
    "acoustic": ("am", "score", "logprob", "logprobability"),
    "language": ("lm",),
    "text": ("hypothesis", "words", "hyp", "sentence"),
    "cost": (),
    "rank": (),
}
_WRITTEN = "utterance", "acoustic", "language", "text"
_HEADER_LINES = 50
_NUMBER = re.compile(r"[-+−]?(\d+[.,]?\d*|\.\d+)([eE][-+]?\d+)?")
_MARKER = re.compile(r"(<[^<>\s]*>|\[[^\[\]]*\])")  # <unk>, [noise]
_TOTAL = re.compile(r"(?i)((grand )?total|sum|[合总總][计計])[:：]?")  # the row that a spreadsheet adds
_ADD_HEADER = "Add a header row such as 'utterance score text', with 'cost' for 'score' if lower is better."

_Lines = Sequence[tuple[int, str]]


class Hypothesis(NamedTuple):
    """An N-best entry. Its score is the sum of the acoustic and language log scores: higher is better."""

    words: tuple[str, ...]
    acoustic: float
    language: float


class Candidate(NamedTuple):
    """A hypothesis as a recogniser wrote it, perhaps without a score."""

    utterance: str
    text: str
    score: float | None = None
    language: float = 0.0


def write_nbest(path: Path, lists: Mapping[str, Iterable[Hypothesis]]) -> None:
    rows = (
        (utterance, f"{acoustic:.4f}", f"{language:.4f}", " ".join(words))
        for utterance, hypotheses in lists.items()
        for words, acoustic, language in hypotheses
    )
    write_table(path, _WRITTEN, rows)


def read_candidates(path: Path) -> list[Candidate]:
    """The hypotheses of a file in any of the three layouts, best first where they have no scores."""
    lines = list(numbered_lines(path))
    if any(_is_header(line) for _, line in lines[:_HEADER_LINES]):
        return _table(path)
    if not (lines := [(number, line) for number, line in lines if not line.startswith("#") and line.strip(",;|")]):
        raise file_error(path, "the file holds no hypotheses")
    if any(re.match(r"candidate\s+\S*\d", line) for _, line in lines[:_HEADER_LINES]):
        return list(_wenet(path, lines))
    return _plain(path, lines)


def ranked(candidates: Sequence[Candidate]) -> list[Hypothesis]:
    """One utterance's list. Unless all have scores, the first scores 0, the next different one -1, and so on."""
    if all(candidate.score is not None for candidate in candidates):
        return [Hypothesis(split_text(one.text), one.score or 0.0, one.language) for one in candidates]
    texts = dict.fromkeys(split_text(candidate.text) for candidate in candidates)
    return [Hypothesis(words, float(-rank), 0.0) for rank, words in enumerate(texts)]


def split_text(text: str) -> tuple[str, ...]:
    """Split at spaces and around markers such as `<unk>`. Tags such as `<|zh|>` and subword marks are removed."""
    text = re.sub(r"\x1b\[[\d;]*m|\x00", "", text)  # a terminal's colour codes, and padding
    pieces = _MARKER.split(re.sub(r"<\s*\|[^<>]*\|\s*>|▁", " ", text).replace("@@ ", ""))
    # A word that begins with one of these signs would count as a marker.
    pieces[::2] = [re.sub(r"(?<!\S)(?:[<\[]|!(?![A-Za-z]))+", "，", piece) for piece in pieces[::2]]
    return tuple(" ".join(pieces).split())


def parse_score(cell: str, path: Path, line: int) -> float:
    with suppress(ValueError):
        if abs(score := float(unicodedata.normalize("NFKC", cell).replace(",", ".").replace("−", "-"))) < 1e30:
            return score
    raise file_error(path, f"'{cell}' is not a log score, such as -41.5", line)


def _is_header(line: str) -> bool:
    cells = set(re.split(r'[\s,;|"]+', re.sub("[_#'-]", "", unicodedata.normalize("NFKC", line).lower())))
    return all(cells & {name, *_COLUMNS[name]} for name in ("utterance", "text"))


def _table(path: Path) -> list[Candidate]:
    rows = list(read_table(path, _COLUMNS, ("utterance", "text")))
    if rows and _TOTAL.fullmatch(rows[-1].cells["utterance"]) and not rows[-1].cells["text"]:
        rows.pop()
    column = next((name for name in ("acoustic", "cost", "rank") if any(row.cells[name] for row in rows)), None)
    has_language = any(row.cells["language"] for row in rows)
    candidates = []
    for line, cells, problem in rows:
        if problem:
            raise file_error(path, problem, line)
        score = parse_score(cells[column], path, line) if column else 0.0 if has_language else None
        if score and column in ("cost", "rank"):
            score = -score
        utterance = re.sub(r"^'(?=[=+@-])", "", cells["utterance"])  # the quote keeps spreadsheets from running it
        candidates.append(Candidate(utterance, cells["text"], score, parse_score(cells["language"] or "0", path, line)))
    return candidates


def _wenet(path: Path, lines: _Lines) -> Iterator[Candidate]:
    """A line `wav KEY`, and then `candidate SCORE TEXT` for each hypothesis. An empty hypothesis is not written."""
    key = None
    for (number, line), (_, following) in pairwise([*lines, (0, "")]):
        kind, value, text = [*line.split(maxsplit=2), "", ""][:3]
        if kind == "wav" and value:
            key = value
            if not following.startswith("candidate"):
                yield Candidate(key, "", 0.0)
        elif kind == "candidate" and key:
            yield Candidate(key, text, parse_score(value, path, number))
        else:
            raise file_error(path, "expected 'wav KEY', or 'candidate SCORE TEXT' after such a line", number)


def _plain(path: Path, lines: _Lines) -> list[Candidate]:
    """Lines of an id and a text. A rank, a score or both may stand before the text, or a score after it."""
    marks = (mark for mark in ",;|" if all(mark in line.split()[0] for _, line in lines))
    separator = min(marks, key=lines[0][1].index, default=r"\s")
    field = re.compile(rf'\s*"?([^{separator}"]*)"?[{separator}]?(.*)', re.DOTALL)
    last = re.compile(rf'(.*[{separator}]|)\s*"?([^{separator}"]*)"?', re.DOTALL)

    def cut(pattern: re.Pattern[str], texts: Iterable[str]) -> tuple[list[str], list[str]]:
        found = [match.groups() if (match := pattern.fullmatch(text)) else (text, "") for text in texts]
        return [first.strip() for first, _ in found], [second.strip() for _, second in found]

    numbers = [number for number, _ in lines]
    keys, texts = cut(field, (line for _, line in lines))
    cells, rest = cut(field, texts)
    scores: Sequence[float | None] = [None] * len(keys)
    if _are_ranks(keys, cells):
        scores, texts = [-float(cell) for cell in cells], rest
        cells, rest = cut(field, texts)
    for column, others in (cells, rest), cut(last, texts)[::-1]:
        if _are_scores(column):
            found = [parse_score(cell, path, number) for cell, number in zip(column, numbers, strict=True)]
            if _are_scores(cut(field, others)[0]):
                raise file_error(path, "there are two scores. Add the header 'utterance acoustic language text'.")
            _check_direction(path, keys, found)
            scores, texts = found, others
            break
    texts = [text.strip(',;|"') for text in texts]
    if extra := next((number for number, text in zip(numbers, texts, strict=True) if "\t" in text), None):
        raise file_error(path, f"it is unclear which column is the text. {_ADD_HEADER}", extra)
    if not any(texts):
        raise file_error(path, "no line has a text after its id. Write lines such as 'clip1 你好'.")
    return list(map(Candidate, keys, texts, scores))


def _are_ranks(keys: Sequence[str], cells: Sequence[str]) -> bool:
    """Whether the cells count each utterance's hypotheses from 0 or 1."""
    lists = _by_key(keys, cells)
    return len(lists) < len(keys) and any(
        all(sorted(own) == sorted(map(str, range(first, first + len(own)))) for own in lists) for first in (0, 1)
    )


def _are_scores(cells: Sequence[str]) -> bool:
    """Whether most cells are numbers, and not just whole numbers such as a text may begin with."""
    numbers = [cell for cell in cells if _NUMBER.fullmatch(unicodedata.normalize("NFKC", cell))]
    return 2 * len(numbers) > len(cells) and not all(map(str.isdigit, numbers))


def _check_direction(path: Path, keys: Sequence[str], scores: Sequence[float]) -> None:
    steps = [after - before for own in _by_key(keys, scores) for before, after in pairwise(own)]
    if steps and min(scores) >= 0 and min(steps) >= 0 < max(steps):
        raise file_error(path, f"the scores are positive and rise down each list, as costs do. {_ADD_HEADER}")
    if steps and min(scores) >= 0 and 0 < max(scores) <= 1:
        raise file_error(path, "the scores lie between 0 and 1, as probabilities do. Give their logarithms.")


def _by_key(keys: Sequence[str], values: Sequence) -> list[list]:
    lists: dict[str, list] = {}
    for key, value in zip(keys, values, strict=True):
        lists.setdefault(key, []).append(value)
    return list(lists.values())
