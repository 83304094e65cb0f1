"""The base class of extractors that are an `nn.Module`, which the cache calls through a thin NumPy wrapper."""

import threading
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import torch
from torch import nn

from tonemodel.clock import FRAME_RATE, frame_count
from tonemodel.features.extractors.base import Extractor
from tonemodel.features.waveform import as_tensor
from tonemodel.ragged import batches
from tonemodel.threads import one_torch_thread

_BATCH_SIZE = 32
_BATCH_FRAMES = 320 * FRAME_RATE  # with the padding


@dataclass(frozen=True)
class ModuleExtractor(Extractor):
    """The settings of a module from (B, samples) audio and optional (B,) lengths to (B, rows, raw columns).

    The audio's padding may hold any finite numbers, and so may that of the result. On the CPU, each of the cache's
    threads runs the module on one recording. On a GPU, they take turns with batches.

    Attributes:
        heavy: whether the module takes batches on the CPU too, and uses all the cores itself.
    """

    heavy: ClassVar[bool] = False

    @abstractmethod
    def module(self) -> nn.Module:
        """A new module on the CPU."""

    def cache_module(self, device: str) -> nn.Module:
        """The module that `extract` calls."""
        return self.module().to(device)

    @property
    def cache_only(self) -> bool:
        """Whether the module also uses NumPy. It then takes one recording on the CPU, and `FrontEnd` refuses it."""
        return False

    @property
    def on_device(self) -> bool:
        return self._placement.device != "cpu"

    @property
    def batch_size(self) -> int:  # type: ignore[override]
        return _BATCH_SIZE if self.on_device or self.heavy else 1

    def to(self, device: str) -> None:
        device = "cpu" if self.cache_only or str(device).startswith("cpu") else str(device)
        if device != self._placement.device:
            self._placement.device, self._placement.module = device, None

    def extract(self, samples: np.ndarray) -> np.ndarray:
        return self.extract_many([samples])[0]

    def extract_many(self, recordings: Sequence[np.ndarray]) -> list[np.ndarray]:
        place, batched, results = self._placement, self.batch_size > 1, {}
        counts, device = [frame_count(len(samples)) for samples in recordings], torch.device(place.device)
        threads, no_grad = (place.lock, torch.no_grad()) if batched else (one_torch_thread(), torch.inference_mode())
        with threads, no_grad, without_autocast(device):
            module = place.module = place.module or self.cache_module(place.device)
            for batch in batches(counts, _BATCH_FRAMES if batched else 0):
                audio = [as_tensor(recordings[index]) for index in batch]
                if len(audio) == 1:
                    rows = module(audio[0][None].to(device))
                else:
                    lengths = torch.tensor([len(samples) for samples in audio])
                    rows = module(nn.utils.rnn.pad_sequence(audio, batch_first=True).to(device), lengths.to(device))
                for index, own in zip(batch, rows.cpu().numpy(), strict=True):
                    results[index] = own[: -(-counts[index] // self.step)]
        return [results[index] for index in range(len(recordings))]

    @cached_property
    def _placement(self) -> "_Placement":
        return _Placement()


class _Placement:
    """An extractor's device, and its module there, which is built on first use."""

    def __init__(self) -> None:
        self.device, self.lock = "cpu", threading.Lock()
        self.module: nn.Module | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy in another process starts on the CPU, and builds its own module if it needs one."""
        return _Placement, ()


@contextmanager
def float32_by_default() -> Iterator[None]:
    """Within a step, `precision=bf16-true` and `64` change the default dtype. Times and pitch must not follow it."""
    dtype = torch.get_default_dtype()
    torch.set_default_dtype(torch.float32)
    try:
        yield
    finally:
        torch.set_default_dtype(dtype)


def without_autocast(device: torch.device) -> AbstractContextManager[Any]:
    """Keep float32 inside a caller's mixed precision, which is too coarse for spectra."""
    return torch.autocast(device.type, enabled=False) if torch.amp.is_autocast_available(device.type) else nullcontext()
