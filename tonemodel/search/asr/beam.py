"""Whisper's own beam search, which here also keeps the tokens that it considered at each step."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch

from tonemodel.search.asr.network import DecoderState

ALTERNATIVES = 64
"""The likeliest tokens that are kept for each step of a hypothesis."""


class SpecialTokens(NamedTuple):
    """The special tokens of a search."""

    prompt: Sequence[int]
    end: int
    suppressed: Sequence[int]
    suppressed_first: Sequence[int]  # at the first step only


class TokenChoice(NamedTuple):
    """One token of a hypothesis."""

    tokens: np.ndarray  # (ALTERNATIVES,) the likeliest first
    scores: np.ndarray  # (ALTERNATIVES,) their log probabilities
    chosen: int  # the place of the hypothesis's own token


class TokenPath(NamedTuple):
    """A hypothesis and its log probability. Its last step is the end token, unless it reached the length limit."""

    steps: tuple[TokenChoice, ...]
    score: float


def beam_search(
    state: DecoderState, tokens: SpecialTokens, limits: Sequence[int], width: int, device: str
) -> list[list[TokenPath]]:
    """For each clip, up to `width` hypotheses of at most its limit of tokens.

    As in OpenAI's decoder, a clip is done when `width` hypotheses have ended, and the best has the highest log
    probability per token. It comes first.
    """
    finished: list[list[TokenPath]] = [[] for _ in limits]
    beams = {clip: [TokenPath((), 0.0)] for clip in range(len(limits))}
    inputs, suppressed = [list(tokens.prompt)] * len(limits), [*tokens.suppressed, *tokens.suppressed_first]
    while beams:
        logits = state.step(torch.tensor(inputs, device=device))
        logits[:, suppressed] = -torch.inf
        best = logits.log_softmax(1).topk(min(ALTERNATIVES, logits.shape[1]))
        scores, candidates = (part.cpu().numpy().reshape(len(beams), -1, part.shape[1]) for part in best)
        kept, rows, inputs, suppressed = [], [], [], list(tokens.suppressed)
        for place, (clip, paths) in enumerate(list(beams.items())):
            ended, live = _extend(paths, candidates[place], scores[place], tokens.end, width)
            finished[clip] += ended
            if len(finished[clip]) >= width or len(paths[0].steps) + 1 >= limits[clip]:
                finished[clip] = [*finished[clip], *(path for _, path in live)][:width]
                del beams[clip]
                continue
            beams[clip] = [path for _, path in live]
            kept.append(place)
            rows += [place * len(paths) + parent for parent, _ in live]
            inputs += [[int(last.tokens[last.chosen])] for last in (path.steps[-1] for path in beams[clip])]
        state.keep(kept, torch.tensor(rows, dtype=torch.long, device=device))
    return [sorted(paths, key=lambda path: -path.score / max(len(path.steps) - 1, 1)) for paths in finished]


def _extend(
    paths: Sequence[TokenPath], candidates: np.ndarray, scores: np.ndarray, end: int, width: int
) -> tuple[list[TokenPath], list[tuple[int, TokenPath]]]:
    """The `width` best extensions that go on, each with its parent's number, and any better ones that end."""
    totals = scores[:, : width + 1] + np.array([path.score for path in paths])[:, None]
    ended: list[TokenPath] = []
    live: list[tuple[int, TokenPath]] = []
    for flat in np.argsort(-totals, axis=None, kind="stable").tolist():
        parent, rank = divmod(flat, totals.shape[1])
        step = TokenChoice(candidates[parent], scores[parent], rank)
        path = TokenPath((*paths[parent].steps, step), float(totals[parent, rank]))
        if candidates[parent, rank] == end:
            ended.append(path)
        else:
            live.append((parent, path))
        if len(live) == width:
            break
    return ended, live
