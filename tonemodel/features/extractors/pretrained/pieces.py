"""Cutting a long recording into overlapping pieces that an encoder can take."""

from typing import NamedTuple

PIECE_ROWS = 600
"""The longest piece, 12 s. Attention gets slow beyond that, and training utterances are rarely longer."""
CONTEXT_ROWS = 50
"""The rows at an inner edge of a piece that serve only as context: 1 s."""


class Piece(NamedTuple):
    """The encoder takes rows `start` to `stop` of a recording, and the `kept` part of its output is used."""

    start: int
    stop: int
    kept: slice


def pieces(rows: int) -> list[Piece]:
    """As few pieces as possible, of about equal length, whose kept parts cover `rows` rows."""
    count = max(-(-(rows - 2 * CONTEXT_ROWS) // (PIECE_ROWS - 2 * CONTEXT_ROWS)), 1)
    starts = [(rows - 2 * CONTEXT_ROWS) * number // count for number in range(count + 1)]
    found = []
    for number in range(count):
        start, stop = starts[number], starts[number + 1] + 2 * CONTEXT_ROWS
        found.append(
            Piece(start, stop, slice(CONTEXT_ROWS * (number > 0), stop - start - CONTEXT_ROWS * (stop < rows)))
        )
    return found
