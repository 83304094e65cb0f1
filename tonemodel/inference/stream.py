"""Running a causal model on live audio, chunk by chunk."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import soxr
import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn

from tonemodel.clock import HOP, SAMPLE_RATE, frame_count
from tonemodel.errors import check_choice, require
from tonemodel.features.extractors.causal import AFTER, BEFORE, CausalModule
from tonemodel.features.front_end import FrontEnd
from tonemodel.features.samples import MAX_CHANNELS, as_chunk, whole_rate
from tonemodel.formats.audio import resampled_length
from tonemodel.inference.checkpoint import Checkpoint
from tonemodel.models.ctc.labels import STEP, UNITS
from tonemodel.models.neural.causal import LEAD, Memory
from tonemodel.models.neural.encoding import Encoding
from tonemodel.models.neural.ensemble import Ensemble

STEP_SAMPLES = STEP * HOP

_BLOCK = 500 * STEP_SAMPLES  # at a time, so that a huge chunk needs little memory


class Computed(NamedTuple):
    """The features and the states of some steps."""

    frames: Tensor  # (N × STEP, D)
    states: Tensor  # (N, networks, width)


class Step(nn.Module):
    """A checkpoint's front end and networks on one chunk. It keeps nothing between calls, so streams can share it.

    Attributes:
        delay: the steps by which the states lag behind the samples. The features lag by LEAD.
    """

    def __init__(self, checkpoint: Checkpoint) -> None:
        super().__init__()
        model = checkpoint.model
        require(
            isinstance(model, Ensemble) and model.settings.causal,
            f"{checkpoint.name} needs the whole recording, so it cannot stream. The shipped model tone_stream can.",
        )
        assert isinstance(model, Ensemble)
        self.model, self.front_end = model, FrontEnd(checkpoint.recipe).to(model.device)
        steps = [step.name for stream in checkpoint.recipe.streams.values() for step in stream.steps]
        require(
            all(isinstance(one, CausalModule) for one in self.front_end.extractors) and set(steps) <= {"log"},
            "this model's features need the whole recording, so it cannot stream. Train it with features=tone_stream.",
        )
        self.delay = LEAD + model.networks[0].delay

    def forward(self, samples: Tensor, state: Sequence[Tensor]) -> tuple[Computed, list[Tensor]]:
        """(N, STEP_SAMPLES) samples and the state that the last call returned, which at first is empty."""
        memory, count = Memory(state), samples.shape[0] * STEP
        window = memory.extended(samples.reshape(1, count, HOP), BEFORE + AFTER).flatten(1)
        raws = [extractor.inner(window) for extractor in self.front_end.extractors]  # type: ignore[operator]
        frames = self.front_end.join(raws, torch.full((1,), count * HOP, device=samples.device), count).frames
        states = torch.stack([network.step(frames, memory)[0] for network in self.model.networks], 1)
        return Computed(frames[0], states), memory.kept

    def encoding(self, computed: Computed) -> Encoding:
        return self.model.encoding(computed.frames, computed.states.unbind(1))

    def posteriors(self, computed: Computed, units: str | None) -> Tensor:
        return self.encoding(computed).ctc_posteriors().matrix(units or UNITS[0], self.model.inventory)


class Stream:
    """The log posteriors of one recording as it arrives. `load("tone_stream").stream()` makes one.

    Joined together, the results equal those of `posteriors` on the whole recording. Use each stream from one thread
    at a time.

    >>> import tonemodel
    >>> stream = tonemodel.load("tone_stream").stream(sample_rate=16000, units="tones")
    >>> [tuple(rows.shape) for rows in (stream.push([0.0] * 800), stream.push([0.0] * 7200), stream.finish())]
    [(0, 6), (5, 6), (8, 6)]
    """

    def __init__(self, step: Step, sample_rate: int = SAMPLE_RATE, units: str | None = None) -> None:
        check_choice("units", units or UNITS[0], UNITS)
        self._step, self._rate, self._units = step, whole_rate(sample_rate), units
        self._resampler = None if self._rate == SAMPLE_RATE else soxr.ResampleStream(self._rate, SAMPLE_RATE, 1)
        self._waiting, self._state = np.zeros(0, np.float32), list[Tensor]()
        self._received, self._steps, self._finished = 0, 0, False  # samples at their own rate, and steps computed
        self._in_rows = False  # whether chunks are (1, samples), so that a short one is not one sample of many channels
        self._ahead = torch.zeros(0, step.front_end.recipe.width, device=step.model.device)  # frames without states

    def push(self, chunk: ArrayLike) -> Tensor:
        """Add any number of samples, as (samples,) or (samples, channels). Returns the (rows, K) that are now final."""
        return self._rows(self.advance(chunk))

    def finish(self) -> Tensor:
        """End the recording, and return its last (rows, K)."""
        return self._rows(self.advance((), last=True))

    @torch.no_grad()
    def advance(self, chunk: ArrayLike, last: bool = False) -> Computed:
        """What has become final with this chunk."""
        require(not self._finished, "this stream is finished. Call stream() for another recording.")
        shape: tuple[int, ...] = getattr(chunk, "shape", ())
        is_row = len(shape) == 2 and shape[0] == 1
        self._in_rows |= is_row and shape[1] > MAX_CHANNELS
        samples = as_chunk(chunk[0] if is_row and self._in_rows else chunk)  # type: ignore[index]
        step, first = self._step, self._steps
        self._received, self._finished = self._received + len(samples), last
        waiting = np.r_[self._waiting, self._resampler.resample_chunk(samples, last) if self._resampler else samples]
        if last:
            total = resampled_length(self._received, self._rate, SAMPLE_RATE)
            waiting, steps = waiting[: total - first * STEP_SAMPLES], -(-total // STEP_SAMPLES) + step.delay - first
            waiting = np.pad(waiting, (0, steps * STEP_SAMPLES - len(waiting)))
        usable = len(waiting) - len(waiting) % STEP_SAMPLES
        self._waiting, self._steps = waiting[usable:].copy(), first + usable // STEP_SAMPLES

        networks = step.model.networks
        frames, states = [self._ahead[:0]], [self._ahead.new_zeros(0, len(networks), networks[0].trunk.width)]
        for start in range(0, usable, _BLOCK):
            block = torch.from_numpy(waiting[start : min(start + _BLOCK, usable)]).to(self._ahead.device)
            computed, state = step(block.view(-1, STEP_SAMPLES), self._state)
            self._state = [one.clone() for one in state] if len(block) > 8 * STEP_SAMPLES else state  # frees the rest
            frames.append(computed.frames)
            states.append(computed.states)
        final = torch.cat(states)[max(step.delay - first, 0) :]
        ahead = torch.cat([self._ahead, torch.cat(frames)[STEP * max(LEAD - first, 0) :]])
        self._ahead = ahead[STEP * len(final) :].clone()
        missing = -frame_count(self._received, self._rate) % STEP if last else 0  # from the last step
        return Computed(ahead[: max(STEP * len(final) - missing, 0)], final)

    @torch.no_grad()
    def _rows(self, computed: Computed) -> Tensor:
        return self._step.posteriors(computed, self._units).cpu()
