"""Writes a neural model as an ONNX graph, from `features` or `audio` to `posteriors`."""

import json
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path

import torch
from torch import Tensor, nn

from tonemodel.clock import HOP, to_seconds
from tonemodel.errors import require
from tonemodel.files import atomic
from tonemodel.inference.checkpoint import Checkpoint
from tonemodel.inference.stream import Step
from tonemodel.models.base import Rows
from tonemodel.models.interfaces import Traceable
from tonemodel.models.neural.ensemble import Ensemble


class _ExportedModel(nn.Module):
    def __init__(self, model: Traceable, finish: Callable[[Tensor], Tensor]) -> None:
        super().__init__()
        self.model, self.finish = model, finish

    def forward(self, features: Tensor) -> Tensor:
        return self.finish(self.model.score_rows(features, 0, features.shape[0]))


def write_onnx(
    checkpoint: Checkpoint, finish: Callable[[Tensor], Tensor], path: Path, rows: Rows, source: str, int8: bool
) -> None:
    """Write a model that is on the CPU, with its labels and recipe as metadata.

    `finish` maps log posteriors to the output, and `source` is the choice of `input=`.
    """
    model = checkpoint.model
    require(
        isinstance(model, Traceable | Ensemble),
        f"format=onnx is for frame networks such as toneme_mlp, tone_encoder and tone_ctc, not for {checkpoint.name}.",
    )
    require(
        source != "features" or isinstance(model, Traceable), f"format=onnx needs input=audio for {checkpoint.name}."
    )
    require(find_spec("onnxscript"), "format=onnx needs its package: pip install onnxscript")
    require(not int8 or find_spec("onnxruntime"), "precision=int8 needs its package: pip install onnxruntime")
    from tonemodel.inference.onnx_audio import audio_graph
    from tonemodel.inference.onnx_graphs import batched, trace
    from tonemodel.inference.onnx_int8 import quantise
    from tonemodel.inference.onnx_stream import stream_graph

    if isinstance(model, Traceable) and source == "features":
        inputs = {"features": ("frames", torch.zeros(100, checkpoint.recipe.width))}
        result = trace(_ExportedModel(model, finish), inputs, ["posteriors"])
    elif source == "stream":
        result = stream_graph(Step(checkpoint), finish, rows.units)
    else:
        result = audio_graph(checkpoint, finish, rows.units, with_spans=source == "audio")
    if source == "batch":
        result = batched(result, rows.step * HOP, len(rows.labels))
    if int8:
        quantise(result)
    metadata = {"labels": rows.labels, "features": checkpoint.recipe.settings, "row_seconds": to_seconds(rows.step)}
    for key, value in metadata.items():
        result.metadata_props.add(key=key, value=json.dumps(value))
    with atomic(path) as temporary:
        temporary.write_bytes(result.SerializeToString())
