"""A causal model's step as an ONNX graph: `audio` and `state` in, `posteriors` and `next_state` out."""

from collections.abc import Callable

import numpy as np
import onnx
import torch
from torch import Tensor, nn

from tonemodel.inference.onnx_graphs import trace
from tonemodel.inference.stream import STEP_SAMPLES, Step


def stream_graph(step: Step, finish: Callable[[Tensor], Tensor], units: str | None) -> onnx.ModelProto:
    """`audio` holds a multiple of STEP_SAMPLES samples, and the state is one vector, which begins as zeros."""
    chunk = torch.zeros(5, STEP_SAMPLES)
    with torch.no_grad():
        shapes = [one.shape for one in step(chunk, [])[1]]
    inputs = {"steps": ("rows", chunk), "state": ("", torch.zeros(sum(shape.numel() for shape in shapes)))}
    result = trace(_FlatStep(step, shapes, finish, units), inputs, ["posteriors", "next_state"])

    graph = result.graph
    graph.initializer.append(onnx.numpy_helper.from_array(np.array([-1, STEP_SAMPLES]), "step_shape"))
    graph.node.insert(0, onnx.helper.make_node("Reshape", ["audio", "step_shape"], ["steps"]))
    graph.input[0].CopyFrom(onnx.helper.make_tensor_value_info("audio", onnx.TensorProto.FLOAT, ["samples"]))
    result.metadata_props.add(key="delay_rows", value=str(step.delay))
    return result


class _FlatStep(nn.Module):
    def __init__(
        self, step: Step, shapes: list[torch.Size], finish: Callable[[Tensor], Tensor], units: str | None
    ) -> None:
        super().__init__()
        self.step, self.shapes, self.finish, self.units = step, shapes, finish, units

    def forward(self, samples: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        parts = state.split([shape.numel() for shape in self.shapes])
        computed, kept = self.step(samples, [part.view(shape) for part, shape in zip(parts, self.shapes, strict=True)])
        return self.finish(self.step.posteriors(computed, self.units)), torch.cat([one.flatten() for one in kept])
