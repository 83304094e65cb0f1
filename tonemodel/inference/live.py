"""The syllables of live audio, each as soon as it has ended."""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np
import torch

from tonemodel.clock import to_seconds
from tonemodel.inference.classification import classify, found_words
from tonemodel.inference.recording import RecognisedSyllable
from tonemodel.inference.stream import Computed, Step, Stream
from tonemodel.models.ctc.labels import STEP

_HOP, _WINDOW = 3, 100  # steps: how often the syllables are looked for, and in how much of the past
_SETTLED = 8  # the frames that must follow a syllable, for it to have ended


@torch.no_grad()
def live_syllables(step: Step, chunks: Iterable[np.ndarray], sample_rate: int) -> Iterator[RecognisedSyllable]:
    """The model's own search runs on a sliding window, at times that do not depend on the sizes of the chunks."""
    stream, model, kept = Stream(step, sample_rate), step.model, None
    origin = searched = done = 0  # the first step that is kept, the end of the last window, and the last syllable's
    for chunk in chain(chunks, [None]):
        new = stream.advance(() if chunk is None else chunk, last=chunk is None)
        kept = new if kept is None else Computed(*map(torch.cat, zip(kept, new, strict=True)))
        total = origin + len(kept.states)
        for stop in [*range(searched + _HOP, total + 1, _HOP), *([None] if chunk is None and total else [])]:
            searched = stop or total
            drop = max(searched - _WINDOW - origin, 0)
            kept, origin = Computed(kept.frames[STEP * drop :], kept.states[drop:]), origin + drop
            window = Computed(kept.frames[: STEP * (searched - origin)], kept.states[: searched - origin])
            analysis = model.analysis(window.frames, step.encoding(window))
            found = analysis.find()
            spans = found.spans + STEP * origin
            ended = (spans.sum(1) > 2 * done) & (spans[:, 1] + (_SETTLED if stop else 0) <= STEP * searched)
            if ended.any():
                words = found_words(found, model.inventory)
                tones = classify(model, window.frames.cpu().numpy(), words, analysis).exp()
                for index in ended.nonzero()[:, 0].tolist():
                    start, done = max(int(spans[index, 0]), done), int(spans[index, 1])
                    tone = step.model.inventory.tones[int(tones[index].argmax())]
                    times, pinyin = (to_seconds(start), to_seconds(done)), f"{words[index].syllables[0].base}{tone}"
                    yield RecognisedSyllable(*times, pinyin, tone, tuple(tones[index].tolist()))
