"""Writes a neural model as an ONNX graph, from `features` (frames, D) or from `audio` to `posteriors` (rows, K)."""

import json
from collections.abc import Callable, Sequence
from importlib.util import find_spec
from pathlib import Path

import torch
from torch import Tensor, nn

from tonemodel.clock import to_seconds
from tonemodel.errors import require
from tonemodel.files import atomic
from tonemodel.inference.checkpoint import Checkpoint
from tonemodel.models.ctc.labels import STEP
from tonemodel.models.interfaces import Traceable
from tonemodel.models.neural.ensemble import Ensemble


class _ExportedModel(nn.Module):
    def __init__(self, model: Traceable, finish: Callable[[Tensor], Tensor]) -> None:
        super().__init__()
        self.model, self.finish = model, finish

    def forward(self, features: Tensor) -> Tensor:
        return self.finish(self.model.score_rows(features, 0, features.shape[0]))


def write_onnx(
    checkpoint: Checkpoint,
    finish: Callable[[Tensor], Tensor],
    path: Path,
    labels: Sequence[str],
    from_audio: bool = False,
    units: str | None = None,
) -> None:
    """Write a model that is on the CPU, with its labels and recipe as metadata.

    `finish` maps log posteriors to the output, and `units` chooses the posteriors of a CTC model.
    """
    model = checkpoint.model
    require(
        isinstance(model, Traceable | Ensemble),
        f"format=onnx is for frame networks such as toneme_mlp, tone_encoder and tone_ctc, not for {checkpoint.name}.",
    )
    require(from_audio or isinstance(model, Traceable), f"format=onnx needs input=audio for {checkpoint.name}.")
    require(find_spec("onnxscript"), "format=onnx needs its package: pip install onnxscript")
    from tonemodel.inference.onnx_audio import audio_graph
    from tonemodel.inference.onnx_graphs import trace

    if isinstance(model, Traceable) and not from_audio:
        inputs = {"features": ("frames", torch.zeros(100, checkpoint.recipe.width))}
        result = trace(_ExportedModel(model, finish), inputs, ["posteriors"])
    else:
        result = audio_graph(checkpoint, finish, units)
    row_seconds = to_seconds(STEP if units else model.frame_step)
    metadata = {"labels": labels, "features": checkpoint.recipe.settings, "row_seconds": row_seconds}
    for key, value in metadata.items():
        result.metadata_props.add(key=key, value=json.dumps(value))
    with atomic(path) as temporary:
        temporary.write_bytes(result.SerializeToString())
