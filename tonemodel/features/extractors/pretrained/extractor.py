"""The extractor `pretrained`."""

import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from tonemodel.clock import FRAME_RATE, HOP
from tonemodel.errors import check_choice, require
from tonemodel.features.extractors.base import Extractor
from tonemodel.features.extractors.pretrained.hub import Snapshot, find_snapshot
from tonemodel.features.extractors.pretrained.pieces import PIECE_ROWS, batches, pieces

if TYPE_CHECKING:
    from tonemodel.features.extractors.pretrained.networks import Layers

MODEL_TYPES = ("whisper", "wav2vec2", "hubert", "wavlm")

_GPU_BATCH_ROWS = 16 * PIECE_ROWS  # on a CPU, one piece already keeps the cores busy
_LARGEST = float(np.finfo(np.float16).max)


@dataclass(frozen=True)
class Pretrained(Extractor):
    """The hidden states of a frozen Hugging Face speech encoder. They are cached as float16, one row for each 20 ms.

    Args:
        model: a name on the Hub, or a folder that `save_pretrained` wrote.
        revision: a branch, tag or commit; by default the cached one, or else the newest. Checkpoints store the commit.
        layers: whose outputs are concatenated, counted from 1. 0 is the input of the first layer, and -1 the last.
        tuned_layers: how many top layers the model fine-tunes. The stream then holds their input.
        min_seconds: a shorter recording gets silence at both ends up to this length. Whisper needs the context.
        precision: of the computation. `auto` is bfloat16 on a device that has it, and float32 otherwise.
    """

    name = "pretrained"
    step = 2
    batch_size = 32

    model: str = "openai/whisper-small"
    revision: str | None = None
    layers: tuple[int, ...] = (-1,)
    tuned_layers: int = 0
    precision: Literal["auto", "float32", "bfloat16"] = "auto"
    min_seconds: float = 0.0

    def __post_init__(self) -> None:
        config = self.snapshot.config
        check_choice(f"type of the model {self.model}:", config.get("model_type"), MODEL_TYPES)
        samples = math.prod(config.get("conv_stride", [self.step * HOP]))
        require(samples == self.step * HOP, f"{self.model} has one row for {samples} samples, and only 320 work.")
        require(
            self.layers and all(-self.depth <= layer <= self.depth for layer in self.layers),
            f"layers must be a list of numbers from 0 to {self.depth}, which is the last layer of {self.model}.",
        )
        require(0 <= self.min_seconds <= 10, "min_seconds must lie between 0 and 10.")
        require(0 <= self.tuned_layers <= self.depth, f"tuned_layers must lie between 0 and {self.depth}.")
        require(
            not self.tuned_layers or self.layers in ((-1,), (self.depth,)),
            "with tuned_layers, the model takes the last layer's output. Set layers=[-1].",
        )

    @cached_property
    def snapshot(self) -> Snapshot:
        return find_snapshot(self.model, self.revision)

    @property
    def depth(self) -> int:
        """The number of the encoder's layers."""
        return self.snapshot.config.get("encoder_layers") or self.snapshot.config["num_hidden_layers"]

    @property
    def outputs(self) -> list[int]:
        """The layers whose states the stream holds, counted from 1."""
        return [layer % (self.depth + 1) - self.tuned_layers for layer in self.layers]

    @property
    def min_rows(self) -> int:
        return round(self.min_seconds * FRAME_RATE / self.step)

    @property
    def width(self) -> int:
        return len(self.layers) * (self.snapshot.config.get("d_model") or self.snapshot.config["hidden_size"])

    @property
    def settings(self) -> dict[str, Any]:
        return {**super().settings, "model": self.snapshot.model, "revision": self.snapshot.revision}

    @property
    def cache_key(self) -> dict[str, Any]:
        identity: dict[str, Any] = {
            "revision": self.snapshot.revision,
            "layers": self.outputs,
            "precision": self.precision,
        }
        identity |= {"min_rows": self.min_rows} if self.min_rows else {}
        return {"extractor": self.name, "version": self.version, **identity}

    def to(self, device: str) -> None:
        self._runner.device = device

    @property
    def on_device(self) -> bool:
        return not str(self._runner.device).startswith("cpu")

    def extract(self, samples: np.ndarray) -> np.ndarray:
        return self.extract_many([samples])[0]

    def extract_many(self, recordings: Sequence[np.ndarray]) -> list[np.ndarray]:
        size = self.step * HOP
        rows = [-(-len(samples) // size) for samples in recordings]
        leads = [max(self.min_rows - count, 0) // 2 for count in rows]
        padded = [
            np.pad(samples, (lead * size, (self.min_rows - lead) * size - len(samples)))
            if count < self.min_rows
            else samples
            for samples, count, lead in zip(recordings, rows, leads, strict=True)
        ]
        return [
            states[lead : lead + count] for states, count, lead in zip(self._runner(padded), rows, leads, strict=True)
        ]

    def top_layers(self) -> "Layers":
        """A float32 copy of the `tuned_layers`, for a model to train."""
        import torch

        from tonemodel.features.extractors.pretrained.networks import load_encoder

        with torch.random.fork_rng([]):
            return load_encoder(self.snapshot, torch.float32)[1].top(self.tuned_layers)

    @cached_property
    def _runner(self) -> "_Runner":
        return _Runner(self)


class _Runner:
    """Holds the encoder, which is loaded on first use. Threads take turns, since torch itself uses all the cores."""

    def __init__(self, extractor: Pretrained) -> None:
        self.extractor, self.device, self.lock = extractor, "cpu", threading.Lock()
        self.loaded: dict[str, Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy in another process loads its own encoder, if it needs one."""
        return _Runner, (self.extractor,)

    def __call__(self, recordings: Sequence[np.ndarray]) -> list[np.ndarray]:
        import torch

        size, device = self.extractor.step * HOP, torch.device(self.device)
        results = [np.empty((-(-len(samples) // size), self.extractor.width), np.float16) for samples in recordings]
        work = [
            (samples, rows, piece)
            for samples, rows in zip(recordings, results, strict=True)
            for piece in pieces(len(rows))
        ]
        limit = PIECE_ROWS // 2 if device.type == "cpu" else _GPU_BATCH_ROWS
        with self.lock, torch.no_grad(), torch.autocast(device.type, enabled=False):
            front_end, layers = self._encoder()
            for batch in batches([piece.stop - piece.start for _, _, piece in work], limit):
                chosen, inputs = [work[index] for index in batch], []
                for samples, _, (start, stop, _) in chosen:
                    own = samples[start * size : stop * size]
                    inputs.append(front_end(torch.from_numpy(np.pad(own, (0, -len(own) % size))).to(device)))
                for (_, rows, (start, stop, kept)), states in zip(
                    chosen, layers(inputs, self.extractor.outputs), strict=True
                ):
                    rows[start:stop][kept] = states[kept].float().clamp(-_LARGEST, _LARGEST).half().cpu().numpy()
        return results

    def _encoder(self) -> Any:
        import torch

        from tonemodel.features.extractors.pretrained.networks import load_encoder

        if self.device not in self.loaded:
            precision, device = self.extractor.precision, torch.device(self.device)
            if precision == "auto":
                precision = "bfloat16" if has_bfloat16(device.type) else "float32"
            with torch.random.fork_rng([]):
                parts = load_encoder(self.extractor.snapshot, getattr(torch, precision))
            self.loaded = {self.device: [part.to(device) for part in parts]}
        return self.loaded[self.device]


def has_bfloat16(device_type: str) -> bool:
    """Whether the hardware computes in bfloat16. Emulating it is slower than float32."""
    import torch

    if device_type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    return device_type == "cpu" and getattr(torch.cpu, "_is_avx512_bf16_supported", bool)()
