"""A pretrained encoder in two parts: a front end from samples to embeddings, and a stack of Transformer layers.

Calling the layers ourselves lets Whisper run on a recording's own length, without padding to 30 s, and lets a model
take over the top layers for fine-tuning.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F

from tonemodel.clock import HOP
from tonemodel.features.extractors.base import FeatureError
from tonemodel.features.extractors.pretrained.hub import PREPROCESSOR, Snapshot
from tonemodel.transfers import sent

ROW_SAMPLES = 2 * HOP
"""Every supported encoder gives one row for each 20 ms."""

_WINDOW = 400  # of Whisper's spectrum


class WhisperFrontEnd(nn.Module):
    """Whisper's log-mel, convolutions and position embeddings."""

    filters: Tensor

    def __init__(self, encoder: Any, preprocessor: Any) -> None:
        super().__init__()
        self.conv1, self.conv2, self.positions = encoder.conv1, encoder.conv2, encoder.embed_positions
        self.register_buffer("filters", torch.from_numpy(preprocessor.mel_filters).float().T, persistent=False)

    def forward(self, samples: Tensor) -> Tensor:
        """(rows × ROW_SAMPLES,) → (rows, width)."""
        rows = samples.shape[0] // ROW_SAMPLES
        # Whisper centres a row on the start of its 20 ms. Starting 10 ms later centres it on the middle.
        padding: Any = (0, HOP + ROW_SAMPLES * (torch.sym_max(rows, 2) - rows))
        samples = F.pad(samples[HOP:], padding)
        mel = (self.filters @ _power_spectrum(samples)).clamp_min(1e-10).log10()
        mel = (torch.maximum(mel, mel.max() - 8) + 4) / 4
        states = F.gelu(self.conv2(F.gelu(self.conv1(mel[None].to(self.conv1.weight.dtype)))))[0].T
        return states[:rows] + self.positions.weight[:rows]


def _power_spectrum(samples: Tensor) -> Tensor:
    """Whisper's short-time power spectrum, (bins, frames)."""
    if not torch.compiler.is_exporting():
        window = torch.hann_window(_WINDOW, device=samples.device)
        return torch.stft(samples, _WINDOW, HOP, window=window, return_complex=True)[:, :-1].abs().square()
    # As a convolution, the transform does not depend on a runtime's FFT for a size that is no power of 2.
    basis = np.fft.rfft(np.diag(np.hanning(_WINDOW + 1)[:-1])).T
    kernels = torch.from_numpy(np.concatenate([basis.real, basis.imag]).astype(np.float32)[:, None])
    parts = F.conv1d(F.pad(samples[None, None], (_WINDOW // 2, _WINDOW // 2), "reflect"), kernels, stride=HOP)
    return parts[0, :, :-1].square().unflatten(0, (2, -1)).sum(0)


class Wav2Vec2FrontEnd(nn.Module):
    """The convolutions, projection and position embeddings of wav2vec2, HuBERT or WavLM."""

    def __init__(self, model: Any, preprocessor: Any) -> None:
        super().__init__()
        config, self.normalise = model.config, preprocessor.do_normalize
        self.convolutions, self.projection = model.feature_extractor, model.feature_projection
        self.positions = model.encoder.pos_conv_embed
        self.norm = nn.Identity() if config.do_stable_layer_norm else model.encoder.layer_norm
        window = 1
        for kernel, stride in zip(config.conv_kernel[::-1], config.conv_stride[::-1], strict=True):
            window = (window - 1) * stride + kernel
        self.padding = (window - ROW_SAMPLES) // 2, (window - ROW_SAMPLES + 1) // 2  # centres each row on its 20 ms

    def forward(self, samples: Tensor) -> Tensor:
        """(rows × ROW_SAMPLES,) → (rows, width)."""
        samples = F.pad(samples, self.padding)
        if self.normalise:
            samples = (samples - samples.mean()) / (samples.var(correction=0) + 1e-7).sqrt()
        states = self.projection(self.convolutions(samples[None].to(next(self.parameters()).dtype)).transpose(1, 2))
        states = states[0] if isinstance(states, tuple) else states
        return self.norm(states + self.positions(states))[0]


class Layers(nn.Module):
    """Consecutive Transformer layers of an encoder. `norm` is applied to the output of the last one."""

    def __init__(self, layers: Sequence[nn.Module], norm: nn.Module, relative_positions: bool) -> None:
        super().__init__()
        self.layers, self.norm, self.relative_positions = nn.ModuleList(layers), norm, relative_positions

    def forward(self, sequences: Sequence[Tensor], outputs: Sequence[int]) -> list[Tensor]:
        """Run (rows, width) sequences as one batch. Each result joins the states after the layers in `outputs`.

        Layers count from 1, and 0 stands for the input.
        """
        lengths = [own.shape[0] for own in sequences]
        uneven = any(length != lengths[0] for length in lengths[1:])
        states = nn.utils.rnn.pad_sequence(list(sequences), batch_first=True) if uneven else torch.stack([*sequences])
        mask = None
        options: dict[str, Tensor] = {}
        if uneven:
            mask = sent(torch.arange(states.shape[1]) < torch.tensor(lengths)[:, None], states)
            if not self.relative_positions:
                mask = torch.where(mask, 0, torch.finfo(states.dtype).min).to(states.dtype)[:, None, None]
        found = {0: states}
        for number, layer in enumerate(self.layers[: max(outputs)], 1):
            result = layer(states, attention_mask=mask, **options)
            states = result[0] if isinstance(result, tuple) else result
            if self.relative_positions:  # WavLM's first layer computes them for all the others
                options = {"position_bias": result[1]}
            if number in outputs:
                found[number] = self.norm(states) if number == len(self.layers) else states
        joined = torch.cat([found[number] for number in outputs], dim=2)
        return [own[:length] for own, length in zip(joined, lengths, strict=True)]

    def top(self, count: int) -> "Layers":
        """The last `count` layers, which share their weights with these."""
        layers: list[Any] = list(self.layers)
        if self.relative_positions:
            layers[-count].attention.rel_attn_embed = layers[0].attention.rel_attn_embed
        return Layers(layers[-count:], self.norm, self.relative_positions)


def load_model(snapshot: Snapshot) -> Any:
    """The Hugging Face model, without any decoder. The state of the random numbers stays as it is."""
    from transformers import AutoModel

    options: dict[str, Any] = {"decoder_layers": 0} if snapshot.config["model_type"] == "whisper" else {}
    with torch.random.fork_rng([]):
        model, missing = snapshot.load_network(AutoModel, **options)
    if missing := [key for key in missing if not key.startswith(("decoder", "masked_spec_embed"))]:
        raise FeatureError(f"the pretrained model {snapshot.model} is incomplete: it has no weights for {missing[0]}.")
    return model


def load_encoder(snapshot: Snapshot, dtype: torch.dtype) -> tuple[nn.Module, Layers]:
    """The front end and the layers, with the pretrained weights and no dropout."""
    from transformers import AutoFeatureExtractor, WhisperFeatureExtractor

    kind, model = snapshot.config["model_type"], load_model(snapshot)
    encoder = model.encoder
    if kind == "whisper":
        preprocessor = WhisperFeatureExtractor(feature_size=model.config.num_mel_bins)
        return WhisperFrontEnd(encoder.to(dtype), preprocessor), Layers(encoder.layers, encoder.layer_norm, False)
    front_end = Wav2Vec2FrontEnd(model.to(dtype), snapshot.load(AutoFeatureExtractor, PREPROCESSOR))
    norm = encoder.layer_norm if model.config.do_stable_layer_norm else nn.Identity()
    return front_end, Layers(encoder.layers, norm, kind == "wavlm")
