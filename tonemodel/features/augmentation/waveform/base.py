"""The base class of the modules that `augment=` lists, and the wrapper for any other module."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from torch import Tensor, nn

from tonemodel.clock import HOP
from tonemodel.corpus.skipped import Skipped
from tonemodel.errors import TonemodelError, require
from tonemodel.features.augmentation.random import chance
from tonemodel.features.augmentation.waveform.batch import Waveforms
from tonemodel.transfers import sent


@dataclass(eq=False)
class WaveformAugmentation(nn.Module):
    """Changes each clip with this `probability`. Random numbers come from torch, so a resumed run repeats them.

    A subclass's fields are its settings. It defines `change`, or `forward` if it changes times or labels too.
    """

    needs_times: ClassVar[bool] = False
    probability: float = 1.0

    def __post_init__(self) -> None:
        super().__init__()
        require(0 <= self.probability <= 1, "probability must lie between 0 and 1")
        self.check()

    def check(self) -> None:
        """Refuse settings that are out of range."""

    def prepare(self, cache: Path, skipped: Skipped) -> None:
        """Read any files, before the training begins."""

    def forward(self, batch: Waveforms) -> Waveforms:
        rows = chance(self.probability, len(batch.lengths)).nonzero()[:, 0]
        if not len(rows):
            return batch
        samples = batch.samples.index_select(0, sent(rows, batch.samples))
        return batch.with_rows(rows, self.change(samples, sent(batch.lengths[rows] * HOP, samples)))

    def change(self, samples: Tensor, lengths: Tensor) -> Tensor:
        """(B, samples) with their (B,) lengths, both on the device → the same shape."""
        raise NotImplementedError


class OwnModule(WaveformAugmentation):
    """A user's module from (B, samples) to the same shape."""

    def __init__(self, module: Callable[[Tensor], Tensor], probability: float) -> None:
        super().__init__(probability)
        require(callable(module), "_target_ must name a class whose objects can be called, such as an nn.Module")
        self.module = module

    def change(self, samples: Tensor, lengths: Tensor) -> Tensor:
        changed = self.module(samples)
        require(
            isinstance(changed, Tensor) and changed.shape == samples.shape,
            f"the augmentation {type(self.module).__name__} must return a tensor with the shape of its input, "
            "(clips, samples), since the syllables keep their times.",
        )
        return changed.to(samples.dtype)


def resampled(samples: Tensor, old_rate: int, new_rate: int, width: int = 6) -> Tensor:
    """As by torchaudio's `resample`, which would wait for the device while it builds its filter there."""
    from torchaudio.transforms import Resample

    resample = Resample(old_rate, new_rate, lowpass_filter_width=width, dtype=samples.dtype)
    resample.kernel = sent(resample.kernel, samples)
    return resample(samples)


def torchaudio_functions() -> Any:
    """`torchaudio.functional`. Only these modules import it, so all else works beside a wheel of another build."""
    try:
        from torchaudio import functional
    except (ImportError, OSError, RuntimeError) as error:
        raise TonemodelError(
            f"augmenting the waveform needs torchaudio, which cannot be imported: {' '.join(str(error).split())}. "
            "Install torch and torchaudio together, from one index."
        ) from error
    return functional
