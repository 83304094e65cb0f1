"""A neural model with its front end as one ONNX graph, from `audio` (samples,) to `posteriors` (rows, K)."""

from collections.abc import Callable
from typing import Any

import numpy as np
import onnx
import torch
from torch import Tensor, nn
from torch.nn import functional as F

from tonemodel.clock import HOP
from tonemodel.errors import require
from tonemodel.features.extractors.pretrained.extractor import EncoderModule
from tonemodel.features.extractors.pretrained.networks import ROW_SAMPLES, Layers
from tonemodel.features.front_end import FrontEnd
from tonemodel.inference.checkpoint import Checkpoint
from tonemodel.inference.onnx_graphs import audio_rows, in_pieces, own_rows, trace
from tonemodel.models.neural.ensemble import Ensemble
from tonemodel.models.speech import Speech

_EXAMPLE_FRAMES = 329
_MOST_BYTES = 2_000_000_000  # a Protocol Buffers message holds at most 2 GiB


def audio_graph(
    checkpoint: Checkpoint, finish: Callable[[Tensor], Tensor], units: str | None, with_spans: bool
) -> onnx.ModelProto:
    """Trace a checkpoint on the CPU. Fine-tuned encoder layers are taken out of its model, to run in their own loop.

    `units` are those of the model's `rows`. `with_spans`, an `Ensemble` that gives frames also scores syllables.
    """
    model, front_end = checkpoint.model, FrontEnd(checkpoint.recipe)
    size = sum(weight.nbytes for part in (model, front_end) for weight in part.parameters())
    require(size < _MOST_BYTES, f"an ONNX file holds 2 GB, and this model has {size / 1e9:.1f}. Use a smaller encoder.")
    tuned = model.detach_encoder() if isinstance(model, Ensemble) else {}
    tops = {front_end.sources[stream]: layers for stream, layers in tuned.items()}

    # Nodes before the traced graph cut the audio into frames, so that its shapes are simple and it is traced faster.
    # They also run the encoders, in a loop, because the number of their pieces depends on the audio.
    before = [*audio_rows("framed", HOP), onnx.helper.make_node("Shape", ["audio"], ["audio_length"])]
    inputs = {
        "framed": ("frames", torch.zeros(_EXAMPLE_FRAMES, HOP)),
        "audio_length": ("", torch.tensor([_EXAMPLE_FRAMES * HOP])),
    }
    for index, extractor in enumerate(front_end.extractors):
        if isinstance(extractor, EncoderModule):
            name = f"encoder{index}"
            inputs[name] = f"{name}_length", torch.zeros(-(-_EXAMPLE_FRAMES * HOP // ROW_SAMPLES), extractor.width)
            before += _encoder_nodes(extractor, tops.get(index), name)
    outputs = ["posteriors"]
    if with_spans and isinstance(model, Ensemble) and not units:
        inputs["spans"] = "syllables", torch.tensor([[0, 20], [20, 50], [70, 90]])
        outputs.append("span_posteriors")
    result = trace(_AudioModel(front_end, model, finish, units), inputs, outputs)

    graph = result.graph
    audio = onnx.helper.make_tensor_value_info("audio", onnx.TensorProto.FLOAT, ["samples"])
    nodes, given = [*before, *graph.node], [audio, *(value for value in graph.input if value.name == "spans")]
    graph.value_info.extend(value for value in graph.input if value.name != "spans")
    for field, values in ("node", nodes), ("input", given):
        graph.ClearField(field)
        getattr(graph, field).extend(values)
    for output, axis in zip(graph.output, ("rows", "syllables"), strict=False):
        output.type.tensor_type.shape.dim[0].dim_param = axis
    if "spans" in inputs:  # an input that has an initializer may be left out
        graph.initializer.append(onnx.numpy_helper.from_array(np.zeros((0, 2), np.int64), "spans"))
    return result


def _encoder_nodes(encoder: EncoderModule, top: Layers | None, target: str) -> list[onnx.NodeProto]:
    """Nodes that compute the encoder's (rows, width) states from `audio`."""

    def loop(network: EncoderModule | Layers, columns: int, source: str, result: str) -> list[onnx.NodeProto]:
        piece = trace(_PieceModel(network), {"input": ("piece_rows", torch.zeros(123, columns))}, ["output"])
        return in_pieces(piece.graph, source, result, encoder.width)

    audio, padded, frozen = f"{target}_audio", f"{target}_padded", f"{target}_frozen" if top else target
    nodes = [*audio_rows(audio, ROW_SAMPLES, encoder.min_rows), *loop(encoder, ROW_SAMPLES, audio, padded)]
    return [*nodes, own_rows(padded, frozen, audio), *(loop(top, encoder.width, frozen, target) if top else [])]


class _PieceModel(nn.Module):
    """The frozen encoder on (rows, ROW_SAMPLES) samples, or the fine-tuned layers on its states."""

    def __init__(self, network: EncoderModule | Layers) -> None:
        super().__init__()
        self.network = network

    def forward(self, rows: Tensor) -> Tensor:
        if isinstance(self.network, Layers):
            return self.network([rows], [len(self.network.layers)])[0]
        return self.network.piece(rows.flatten())


class _AudioModel(nn.Module):
    def __init__(self, front_end: FrontEnd, model: Any, finish: Callable[[Tensor], Tensor], units: str | None) -> None:
        super().__init__()
        self.front_end, self.model, self.finish, self.units = front_end, model, finish, units

    def forward(self, framed: Tensor, lengths: Tensor, *others: Tensor) -> Tensor | tuple[Tensor, Tensor]:
        """`others` are the states of each pretrained encoder, and then the spans if the model takes them."""
        rest, audio = iter(others), framed.flatten()
        raws = [
            next(rest)[None] if isinstance(extractor, EncoderModule) else extractor(audio[None], lengths)
            for extractor in self.front_end.extractors
        ]
        frames = self.front_end.join(raws, lengths, framed.shape[0]).frames[0]
        if (spans := next(rest, None)) is not None:
            return self._with_spans(frames, spans)
        if isinstance(self.model, Ensemble):
            return self.finish(self.model.many_posteriors([frames], self.units)[0])
        return self.finish(self.model.score_rows(frames, 0, frames.shape[0]))

    def _with_spans(self, frames: Tensor, spans: Tensor) -> tuple[Tensor, Tensor]:
        spans = F.pad(spans, (0, 0, 0, 1))  # one more, so that no tensor is empty when there are none
        starts = spans[:, 0].clamp(0, frames.shape[0] - 1)  # as in `syllable_table`
        spans = torch.stack([starts, torch.maximum(spans[:, 1], starts + 1).clamp(max=frames.shape[0])], 1)
        posteriors, scores = self.model.score_frames_and_spans(frames, spans)
        lengths, counts = (torch.full((1,), one.shape[0]) for one in (frames, spans))
        speech = _OneUtterance(frames, lengths, counts, spans, starts, starts, spans, has_pinyin=False, has_words=False)
        return self.finish(posteriors), self.finish(self.model.calibrated(scores, speech)[:-1])


class _OneUtterance(Speech):
    """Its syllables' places follow from a shape, and not from the values of `counts`, which tracing cannot read."""

    @property
    def places(self) -> tuple[Tensor, Tensor]:
        place = torch.arange(self.spans.shape[0])
        return torch.zeros_like(place), place
