"""Whisper's encoder as a part of the network, fine-tuned whole or through LoRA.

Its layers have the names of the Hugging Face model, whose weights they take. A wholly fine-tuned encoder is stored in
the checkpoint, and then needs neither that library nor a download.
"""

import math
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Self

import torch
from torch import Tensor, nn
from torch.nn import functional as F
from torch.utils.checkpoint import checkpoint

from tonemodel.errors import require
from tonemodel.features.extractors.pretrained.extractor import Pretrained
from tonemodel.features.extractors.pretrained.hub import OF_A_FOLDER, find_snapshot
from tonemodel.features.extractors.pretrained.networks import load_model
from tonemodel.features.extractors.pretrained.pieces import CONTEXT_ROWS, PIECE_ROWS
from tonemodel.models.neural.targets import band_masks
from tonemodel.models.neural.trunk import STRIDE, TiledDropout, round_up

_ROW = Pretrained.step  # frames
WINDOW, CONTEXT = _ROW * PIECE_ROWS, _ROW * CONTEXT_ROWS
"""Attention covers so many frames at a time. Those at an inner edge of a window serve only as context."""
ADVANCE = WINDOW - 2 * CONTEXT

_DEPTH, _LOUDEST = 8.0, 1.2  # in log₁₀ power: the range of Whisper's input, and its usual top
_SHIFTED = 0.6  # the share of training batches whose positions begin at random


def reach(frames: int) -> int:
    """How far beyond a multiple of ADVANCE the windows extend that give the rows within so many frames of it."""
    return max(round_up(frames - CONTEXT, ADVANCE) + 2 * CONTEXT, frames + CONTEXT)


@dataclass(frozen=True)
class EncoderSettings:
    """The section `model.encoder`.

    Args:
        model: a Whisper model, by its name on the Hub or its folder. With None, the weights begin at random.
        revision: a branch, tag or commit; by default the cached one, or else the newest. Checkpoints store the commit.
        shape: the numbers of layers, of columns and of attention heads; by default those of `model`.
        lora_rank: with 0, all weights are trained. Otherwise they are frozen, and get updates of this rank.
        checkpointing: whether to compute each layer again for its gradient, which saves most of the memory.
    """

    model: str | None = "openai/whisper-tiny"
    revision: str | None = None
    shape: tuple[int, ...] = ()
    lora_rank: int = 0
    checkpointing: bool = False

    def resolved(self) -> Self:
        """With the revision and the shape written out, and checked."""
        settings = self
        if self.model and not (self.shape and self.revision):
            model, revision, config = find_snapshot(self.model, self.revision)
            require(config.get("model_type") == "whisper", f"{self.model} is not a Whisper model.")
            shape = tuple(config[key] for key in ("encoder_layers", "d_model", "encoder_attention_heads"))
            settings = replace(self, model=model, revision=revision, shape=self.shape or shape)
        shape = settings.shape
        require(
            len(shape) == 3 and min(shape) >= 1 and shape[1] >= 4 and shape[1] % math.lcm(2, shape[2]) == 0,
            "model.encoder.shape is the layers, an even width, and a number of heads that divides it, as [4,384,6].",
        )
        require(self.lora_rank >= 0, "model.encoder.lora_rank cannot be negative.")
        require(
            self.model or not (self.lora_rank or self.revision), "model.encoder.lora_rank and revision need a model."
        )
        return settings

    def stored(self) -> dict[str, Any]:
        """For a checkpoint, which may be shared. It needs a folder's path only if it lacks the encoder's weights."""
        if self.model and (self.revision or "").startswith(OF_A_FOLDER) and not self.lora_rank:
            return asdict(replace(self, model=Path(self.model).name))
        return asdict(self)


class WhisperInput(nn.Module):
    """Encodes the log-mel in `columns`, and projects the two rows of each step to the trunk's width."""

    def __init__(self, settings: EncoderSettings, columns: slice, width: int, dropout: float) -> None:
        super().__init__()
        self.columns, self.dropout = columns, TiledDropout(dropout)
        self.whisper = Whisper(settings, columns.stop - columns.start)
        self.project = nn.Linear(STRIDE // _ROW * settings.shape[1], width, bias=False)

    def forward(self, values: Tensor, silent: Tensor, hidden: Tensor | None = None) -> Tensor:
        """(B, T, D) frames → (B, N, width). The (B, T) `silent` ones are padding, and the `hidden` ones are masked.

        Windows begin at fixed times, so a recording's states depend on neither its padding nor the other recordings.
        """
        count, frames = silent.shape
        rows, device = (frames + STRIDE - 1) // STRIDE * (STRIDE // _ROW), values.device
        windows = torch.sym_max((rows * _ROW - 2 * CONTEXT - 1) // ADVANCE, 0) + 1
        size = torch.sym_min(rows, PIECE_ROWS)
        places = ADVANCE * torch.arange(windows, device=device)[:, None] + torch.arange(size * _ROW, device=device)
        inside = places.clamp(max=frames - 1)
        present = (~silent[:, inside] & (places < frames)).flatten(0, 1)  # (B × windows, size × 2)
        inputs = _normalised(values[..., self.columns][:, inside].flatten(0, 1).float(), present)
        if hidden is not None:
            inputs = inputs * ~hidden[:, inside].flatten(0, 1)[..., None] * ~band_masks(inputs)
        inputs = inputs.to(self.project.weight.dtype)
        if self.training or not inputs.is_cpu or torch.compiler.is_exporting():
            states = self.whisper(inputs, present)
        else:  # the states of one full window stay in the processor's cache
            together = PIECE_ROWS // size
            states = torch.cat(list(map(self.whisper, inputs.split(together), present.split(together))))

        # A row comes from the window in whose middle it lies, or from its recording's last one.
        time = _ROW * torch.arange(rows, device=device)
        last = ((~silent).sum(1, keepdim=True) - 2 * CONTEXT - 1).clamp(min=0) // ADVANCE
        window = ((time - CONTEXT).clamp(min=0) // ADVANCE).minimum(last)
        own = (time - ADVANCE * window).clamp(max=size * _ROW - 1) // _ROW
        own = own + size * (window + windows * torch.arange(count, device=device)[:, None])
        states = F.embedding(own, states.flatten(0, 1))
        states = states * (~silent[:, time.clamp(max=frames - 1)] & (time < frames))[..., None]
        return self.project(self.dropout(states.reshape(count, -1, self.project.in_features)))


class Whisper(nn.Module):
    """Two convolutions, sinusoidal positions, and Transformer layers."""

    positions: Tensor

    def __init__(self, settings: EncoderSettings, bands: int) -> None:
        super().__init__()
        self.settings, (layers, width, heads) = settings, settings.shape
        self.conv1, self.conv2 = nn.Conv1d(bands, width, 3, padding=1), nn.Conv1d(width, width, 3, _ROW, padding=1)
        self.layers = nn.ModuleList(Layer(width, heads, settings.lora_rank) for _ in range(layers))
        self.layer_norm = nn.LayerNorm(width)
        angles = torch.arange(PIECE_ROWS)[:, None] * torch.logspace(0, -4, width // 2)
        self.register_buffer("positions", torch.cat([angles.sin(), angles.cos()], 1), persistent=False)
        if settings.lora_rank:  # the frozen weights stay out of checkpoints
            self.load_pretrained()
            for name, weight in self.named_parameters():
                weight.requires_grad_(".update." in name)
            self.register_state_dict_post_hook(_drop_frozen)
            self.register_load_state_dict_pre_hook(_add_frozen)

    def forward(self, inputs: Tensor, present: Tensor) -> Tensor:
        """(B, T, bands), which is 0 where (B, T) `present` is false → (B, T / 2, width)."""
        states = F.gelu(_convolved(self.conv1, inputs)) * present[..., None]
        states = F.gelu(_convolved(self.conv2, states))
        first = 0
        if self.training and torch.rand(()) < _SHIFTED:  # in a long recording, speech begins anywhere in a window
            first = int(torch.randint(len(self.positions) - states.shape[1] + 1, ()))
        states = states + self.positions[first : first + states.shape[1]].to(states.dtype)
        mask = torch.where(present[:, None, None, ::_ROW], 0.0, -1e4).to(states.dtype)
        for layer in self.layers:
            again = self.settings.checkpointing and torch.is_grad_enabled()
            states = checkpoint(layer, states, mask, use_reentrant=False) if again else layer(states, mask)
        return self.layer_norm(states)

    def load_pretrained(self) -> None:
        name = self.settings.model
        if not name:
            return
        model = load_model(find_snapshot(name, self.settings.revision))
        theirs = model.encoder.state_dict()
        for key, weight in self.named_parameters():
            if ".update." not in key:
                require(
                    key in theirs and theirs[key].shape == weight.shape,
                    f"{name} has no weights of the shape {tuple(weight.shape)} for {key}. It takes "
                    f"{model.config.num_mel_bins} bands of features=whisper. Leave out model.encoder.shape.",
                )
                weight.data.copy_(theirs[key])


class Layer(nn.Module):
    """A Transformer layer that normalises the input of each of its two parts."""

    def __init__(self, width: int, heads: int, rank: int) -> None:
        super().__init__()
        self.heads, self.self_attn_layer_norm, self.final_layer_norm = heads, nn.LayerNorm(width), nn.LayerNorm(width)
        self.self_attn = nn.ModuleDict(
            {f"{name}_proj": Linear(width, width, rank, bias=name != "k") for name in ("q", "k", "v", "out")}
        )
        self.fc1, self.fc2 = Linear(width, 4 * width, rank), Linear(4 * width, width, rank)

    def forward(self, states: Tensor, mask: Tensor) -> Tensor:
        normal = self.self_attn_layer_norm(states)
        q, k, v = (
            self.self_attn[f"{name}_proj"](normal).unflatten(2, (self.heads, -1)).transpose(1, 2) for name in "qkv"
        )
        if self.training and states.is_cpu:  # there, the fused kernel's gradient takes twice as long
            attended = (q * q.shape[3] ** -0.5 @ k.mT).add_(mask).softmax(3) @ v
        else:
            attended = F.scaled_dot_product_attention(q, k, v, mask.to(q.dtype))
        states = states + self.self_attn["out_proj"](attended.transpose(1, 2).flatten(2))
        return states + self.fc2(F.gelu(self.fc1(self.final_layer_norm(states))))


class Linear(nn.Linear):
    """With a `rank` above 0, it adds LoRA's update, which begins at zero."""

    def __init__(self, inputs: int, outputs: int, rank: int, bias: bool = True) -> None:
        super().__init__(inputs, outputs, bias)
        self.update: nn.Sequential | None = None
        if rank:
            down, up = nn.Linear(inputs, rank, bias=False), nn.Linear(rank, outputs, bias=False)
            nn.init.zeros_(up.weight)
            self.update = nn.Sequential(down, up)

    def forward(self, values: Tensor) -> Tensor:
        return super().forward(values) + self.update(values) if self.update else super().forward(values)


def _normalised(log_mel: Tensor, present: Tensor) -> Tensor:
    """Whisper's scale, as if each (frames, bands) window had the usual level."""
    log_mel = log_mel.masked_fill(~present[..., None], -1000) / math.log(10)
    below = (log_mel - log_mel.amax((1, 2), keepdim=True)).clamp(min=-_DEPTH)
    return (below + _LOUDEST + 4) / 4 * present[..., None]


def _convolved(layer: nn.Conv1d, frames: Tensor) -> Tensor:
    """The layer on (B, T, columns), as a matrix product. A convolution would prepare a kernel for each length."""
    padded, count = F.pad(frames, (0, 0, 1, 1)), frames.shape[1]
    taps = [padded[:, tap : tap + count : layer.stride[0]] for tap in range(3)]
    return F.linear(torch.cat(taps, 2), layer.weight.mT.flatten(1), layer.bias)


def _frozen(module: nn.Module, prefix: str) -> dict[str, Tensor]:
    return {prefix + name: weight for name, weight in module.named_parameters() if ".update." not in name}


def _drop_frozen(module: nn.Module, state: dict[str, Tensor], prefix: str, *_: Any) -> None:
    for name in _frozen(module, prefix):
        del state[name]


def _add_frozen(module: nn.Module, state: dict[str, Tensor], prefix: str, *_: Any) -> None:
    state.update(_frozen(module, prefix))
