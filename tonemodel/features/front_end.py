"""`FrontEnd`: a whole recipe as an `nn.Module`."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from tonemodel.clock import HOP
from tonemodel.errors import TonemodelError, require
from tonemodel.features.extractors.base import Extractor
from tonemodel.features.extractors.module import ModuleExtractor, without_autocast
from tonemodel.features.extractors.pitch.base import Tracker
from tonemodel.features.extractors.pretrained.extractor import EncoderModule
from tonemodel.features.extractors.spectra import Mfcc, Windowed
from tonemodel.features.recipe import Recipe
from tonemodel.features.series import Series, Speaker
from tonemodel.features.steps.filters import IbmFill
from tonemodel.settings import is_list
from tonemodel.transfers import sent


class PaddedFeatures(NamedTuple):
    """The output of `FrontEnd`.

    Attributes:
        frames: (batch, frames, width). A missing value is NaN, and the padding is 0.
        lengths: (batch,) the number of frames of each recording.
    """

    frames: Tensor
    lengths: Tensor

    def unbind(self) -> list[Tensor]:
        """Each recording's (frames, width) features without the padding, as `Speech.from_tensors` takes them."""
        return [own[:length] for own, length in zip(self.frames, self.lengths.tolist(), strict=True)]


class FrontEnd(nn.Module):
    """Computes a recipe's features from a batch of audio, on any device and with gradients to the samples.

    It runs the modules that fill the feature cache. The weights of the pitch tracker and of a pretrained encoder are
    frozen. `load(checkpoint).front_end()` gives the front end of a trained model.

    Args:
        features: A recipe: stream names with their settings, as under `features` in a config. Its extractors may be
            `neural`, `log_mel`, `whisper_mel`, `mfcc`, `energy` and `pretrained`, with any step but `ibm_fill`.

    Attributes:
        streams: The width of each stream, which every model takes as its first argument.

    >>> import torch, tonemodel
    >>> front_end = tonemodel.FrontEnd({"pitch": {"extractor": "neural", "steps": ["log", {"deltas": {"order": 1}}]}})
    >>> samples = torch.sin(2 * torch.pi * 220 * torch.arange(8000) / 16000).repeat(2, 1)
    >>> frames, lengths = front_end(samples, torch.tensor([8000, 4000]))
    >>> front_end.streams, frames.shape, lengths.tolist(), round(frames[0, 25, 0].exp().item(), -1)
    ({'pitch': 2}, torch.Size([2, 50, 2]), [50, 25], 220.0)
    """

    anchor: Tensor  # has the module's device and type

    def __init__(self, features: Mapping[str, Any] | Recipe) -> None:
        super().__init__()
        self.recipe = features if isinstance(features, Recipe) else Recipe(features)
        self.streams = {name: stream.form.width for name, stream in self.recipe.streams.items()}
        self.sources, self.extractors = self.recipe.sources, nn.ModuleList()
        for name, stream in self.recipe.streams.items():
            require(
                not any(isinstance(step, IbmFill) for step in stream.steps),  # its noise comes from NumPy's generator
                f"feature stream '{name}': the step {IbmFill.name} has no tensor form. Use pchip in its place.",
            )
            if not isinstance(stream.extractor, ModuleExtractor) or stream.extractor.cache_only:
                raise TonemodelError(f"feature stream '{name}': {_remedy(name, stream.extractor)}")
            if self.sources[name] == len(self.extractors):
                self.extractors.append(stream.extractor.module())
        self.steps = nn.ModuleList(nn.ModuleList(stream.steps) for stream in self.recipe.streams.values())
        self.register_buffer("anchor", torch.zeros(1), persistent=False)
        self.train()

    def train(self, mode: bool = True) -> "FrontEnd":
        """A pretrained encoder stays in evaluation mode, so that the features have no dropout."""
        super().train(mode)
        self.extractors.eval()
        return self

    def forward(
        self,
        samples: Tensor,
        lengths: Tensor | Sequence[int] | None = None,
        speakers: Tensor | Sequence[Hashable] | None = None,
    ) -> PaddedFeatures:
        """The features of a batch. A recording's result depends on neither its padding nor other speakers' recordings.

        Args:
            samples: (batch, samples) floats at 16 kHz with full scale 1, on the module's device.
            lengths: (batch,) the number of samples of each recording. By default, all.
            speakers: (batch,) a name or number for each recording. Those with the same one share their statistics in
                `speaker_norm`, `sequential_norm` and `speaker_mean`. By default, each recording is its own speaker.
        """
        lengths = _checked_lengths(samples, lengths)
        require(
            samples.device == self.anchor.device,
            f"the samples are on {samples.device} and the front end is on {self.anchor.device}. Move one with .to().",
        )
        given, lengths = lengths, sent(lengths, samples)
        with without_autocast(samples.device):
            inside = torch.arange(samples.shape[1], device=samples.device) < lengths[:, None]
            samples = torch.where(inside, samples.to(self.anchor.dtype), 0)
            # An encoder reads the lengths on the CPU, to cut its pieces.
            raws = [one(samples, given if isinstance(one, EncoderModule) else lengths) for one in self.extractors]
            return self.join(raws, lengths, (samples.shape[1] + HOP - 1) // HOP, _speakers(speakers, samples))

    def join(
        self, raws: Sequence[Tensor], lengths: Tensor, frames: int, speakers: Sequence[Speaker] = ()
    ) -> PaddedFeatures:
        """Apply the steps to the output of each of `extractors`, given (batch,) lengths in samples."""
        lengths, time = (lengths[:, None, None] + HOP - 1) // HOP, torch.arange(frames, device=lengths.device)
        present, columns = time[None, :, None] < lengths, []
        for name, stream in self.recipe.streams.items():
            extractor, known = stream.extractor, present
            values = raws[self.sources[name]].index_select(1, time // extractor.step)
            if isinstance(extractor, Tracker):
                hz, confidence = values.split(1, 2)
                values = hz if extractor.is_pitch else confidence
                known = present & (confidence >= extractor.threshold) if extractor.is_pitch else present
            series = Series.of(values, known, lengths, speakers)
            if speakers:
                stream.observe(series)
            columns.append(stream.shape(series).filled(torch.where(present, torch.nan, 0.0)))
        return PaddedFeatures(torch.cat(columns, 2), lengths[:, 0, 0])


def _speakers(labels: Tensor | Sequence[Hashable] | None, samples: Tensor) -> list[Speaker]:
    if labels is None:
        return []
    labels = labels.tolist() if isinstance(labels, Tensor | np.ndarray) else labels
    require(
        is_list(labels) and len(labels) == len(samples) and all(isinstance(label, Hashable) for label in labels),
        f"speakers must hold a name or number for each of the {len(samples)} recordings",
    )
    speakers: dict[Hashable, Speaker] = defaultdict(dict)
    return [speakers[label] for label in labels]


def _checked_lengths(samples: Tensor, lengths: Tensor | Sequence[int] | None) -> Tensor:
    require(
        isinstance(samples, Tensor) and samples.is_floating_point(),
        "samples must be a tensor of floats with full scale 1. Divide 16-bit integers by 32768.",
    )
    if samples.ndim != 2 or 0 in samples.shape:
        raise TonemodelError(f"samples must have the shape (batch, samples), not {tuple(samples.shape)}")
    if lengths is None:
        return torch.full(samples.shape[:1], samples.shape[1])
    lengths = torch.as_tensor(lengths)
    require(
        lengths.shape == samples.shape[:1]
        and not lengths.is_floating_point()
        and all(1 <= length <= samples.shape[1] for length in lengths.tolist()),
        f"lengths must hold each recording's number of samples: {len(samples)} integers from 1 to {samples.shape[1]}",
    )
    return lengths.long()


def _remedy(stream: str, extractor: Extractor) -> str:
    """Why the extractor cannot be part of a front end, and the setting that can."""
    cause, fix = f"the extractor {extractor.name}", f"features.{stream}=null"
    if isinstance(extractor, Tracker):
        fix = f"features.{stream}.extractor=neural"
    elif isinstance(extractor, Windowed) and extractor.hop != HOP:
        cause, fix = f"resampling to {extractor.sample_rate} Hz", f"features.{stream}.sample_rate=16000"
    elif isinstance(extractor, Windowed):
        fix = f"features.{stream}.extractor={Mfcc.name}"
    return f"{cause} has no tensor form. Use a recipe, or train a model, with {fix}."
