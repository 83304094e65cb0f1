"""The extractor `pretrained`."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from tonemodel.clock import FRAME_RATE, HOP
from tonemodel.errors import check_choice, require
from tonemodel.features.extractors.module import ModuleExtractor
from tonemodel.features.extractors.pretrained.hub import Snapshot, find_snapshot
from tonemodel.features.extractors.pretrained.networks import ROW_SAMPLES, Layers, load_encoder
from tonemodel.features.extractors.pretrained.pieces import PIECE_ROWS, pieces
from tonemodel.ragged import batches

MODEL_TYPES = ("whisper", "wav2vec2", "hubert", "wavlm")

_GPU_BATCH_ROWS = 16 * PIECE_ROWS  # on a CPU, one piece already keeps the cores busy


@dataclass(frozen=True)
class Pretrained(ModuleExtractor):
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
    heavy = True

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

    def module(self) -> "EncoderModule":
        """In float32, whatever the `precision`."""
        return EncoderModule(self, torch.float32, torch.float32)

    def cache_module(self, device: str) -> nn.Module:
        reduced = has_bfloat16(torch.device(device).type) if self.precision == "auto" else self.precision == "bfloat16"
        return EncoderModule(self, torch.bfloat16 if reduced else torch.float32, torch.float16).to(device)

    def top_layers(self) -> Layers:
        """A float32 copy of the `tuned_layers`, for a model to train."""
        return self.module().layers.top(self.tuned_layers)


class EncoderModule(nn.Module):
    """Encodes the pieces of all recordings in batches. It computes in `dtype`, and gives `output_dtype`."""

    def __init__(self, extractor: Pretrained, dtype: torch.dtype, output_dtype: torch.dtype) -> None:
        super().__init__()
        self.outputs, self.width, self.min_rows = extractor.outputs, extractor.width, extractor.min_rows
        self.output_dtype = output_dtype
        self.embed, self.layers = load_encoder(extractor.snapshot, dtype)

    def forward(self, samples: Tensor, lengths: Tensor | None = None) -> Tensor:
        """(B, samples) → (B, rows, width)."""
        # A piece is its recording's index, the samples to encode, the rows to keep, and the place of the first one.
        work: list[tuple[int, Tensor, slice, int]] = []
        for index, length in enumerate([samples.shape[1]] * len(samples) if lengths is None else lengths.tolist()):
            own, rows = samples[index, :length], -(-length // ROW_SAMPLES)
            if rows < self.min_rows:
                lead = (self.min_rows - rows) // 2
                own = F.pad(own, (lead * ROW_SAMPLES, (self.min_rows - lead) * ROW_SAMPLES - length))
                work.append((index, own, slice(lead, lead + rows), 0))
                continue
            for start, stop, kept in pieces(rows):
                work.append((index, own[start * ROW_SAMPLES : stop * ROW_SAMPLES], kept, start + kept.start))

        shape = len(samples), -(-samples.shape[1] // ROW_SAMPLES), self.width
        result, largest = samples.new_zeros(shape, dtype=self.output_dtype), torch.finfo(self.output_dtype).max
        limit = PIECE_ROWS // 2 if samples.device.type == "cpu" else _GPU_BATCH_ROWS
        for batch in batches([-(-len(own) // ROW_SAMPLES) for _, own, _, _ in work], limit):
            chosen = [work[number] for number in batch]
            inputs = [self.embed(F.pad(own, (0, -len(own) % ROW_SAMPLES))) for _, own, _, _ in chosen]
            for (index, _, kept, place), states in zip(chosen, self.layers(inputs, self.outputs), strict=True):
                result[index, place : place + kept.stop - kept.start] = states[kept].float().clamp(-largest, largest)
        return result

    def piece(self, samples: Tensor) -> Tensor:
        """(rows × ROW_SAMPLES,) → (rows, width)."""
        return self.layers([self.embed(samples)], self.outputs)[0]


def has_bfloat16(device_type: str) -> bool:
    """Whether the hardware computes in bfloat16. Emulating it is slower than float32."""
    if device_type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    return device_type == "cpu" and getattr(torch.cpu, "_is_avx512_bf16_supported", bool)()
