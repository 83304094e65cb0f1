"""Tracing a module into an ONNX graph, and running such a graph on the pieces of a recording or the rows of a batch."""

import logging
import warnings
from collections.abc import Mapping, Sequence

import onnx
import torch
from onnxscript import optimizer
from torch import Tensor, nn

from tonemodel.features.extractors.pretrained.pieces import CONTEXT_ROWS, PIECE_ROWS

_OPSET = 18

# `pieces` in ONNX's text syntax. @ stands for a prefix that makes names unique, and `piece` for the network.
_PIECES = """
pieces () => () {{
    @zero = Constant<value_ints = [0]>()
    @one = Constant<value_ints = [1]>()
    @context = Constant<value_ints = [{context}]>()
    @overlap = Constant<value_ints = [{overlap}]>()
    @advance = Constant<value_ints = [{advance}]>()
    @rows = Shape<end = 1>({source})
    @inner = Sub(@rows, @overlap)
    @beyond_first = Sub(@inner, @one)
    @quotient = Div(@beyond_first, @advance)
    @last = Max(@quotient, @zero)
    @count = Add(@last, @one)
    @trips = Squeeze(@count)
    @nothing = Constant<value = float[0, {width}] {{}}>()
    @always = Constant<value = bool {{1}}>()
    {target} = Loop(@trips, @always, @nothing) <
        body = @body (int64 @number, bool @go, float[?, {width}] @done) => (bool @go_on, float[?, {width}] @joined) {{
            @go_on = Identity(@go)
            @before = Mul(@inner, @number)
            @after = Add(@before, @inner)
            @start = Div(@before, @count)
            @next_start = Div(@after, @count)
            @stop = Add(@next_start, @overlap)
            @input = Slice({source}, @start, @stop, @zero)
            @output = piece(@input)
            @is_first = Equal(@number, @zero)
            @is_last = Equal(@number, @last)
            @minus_context = Neg(@context)
            @first_kept = Where(@is_first, @zero, @context)
            @stop_kept = Where(@is_last, @rows, @minus_context)
            @kept = Slice(@output, @first_kept, @stop_kept, @zero)
            @joined = Concat<axis = 0>(@done, @kept)
        }}
    >
}}
"""

_ROWS = """
rows () => () {{
    @two = Constant<value_ints = [2]>()
    @size = Constant<value_ints = [{size}]>()
    @almost_size = Constant<value_ints = [{almost_size}]>()
    @min_rows = Constant<value_ints = [{min_rows}]>()
    @samples = Shape({source})
    @rounded = Add(@samples, @almost_size)
    @own_rows = Div(@rounded, @size)
    @all_rows = Max(@own_rows, @min_rows)
    @added_rows = Sub(@all_rows, @own_rows)
    @first_row = Div(@added_rows, @two)
    @stop_row = Add(@first_row, @own_rows)
    @total = Mul(@all_rows, @size)
    @added = Sub(@total, @samples)
    @before = Mul(@first_row, @size)
    @after = Sub(@added, @before)
    @padding = Concat<axis = 0>(@before, @after)
    @padded = Pad({source}, @padding)
    @shape = Concat<axis = 0>(@all_rows, @size)
    {target} = Reshape(@padded, @shape)
}}
"""

# Reshape refuses a length beyond the padding, which Slice would shorten. A length of 0 gives no rows.
_BATCH = """
batch (float[batch, samples] audio, int64[batch] lengths)
    => (float[batch, rows, {width}] posteriors, int64[batch] posterior_lengths) {{
    zero = Constant<value_int = 0>()
    one = Constant<value_int = 1>()
    first = Constant<value_ints = [0]>()
    size = Constant<value_int = {size}>()
    almost_size = Constant<value_int = {almost_size}>()
    total = Shape<start = 1>(audio)
    rounded = Add(total, almost_size)
    all_rows = Div(rounded, size)
    posteriors, posterior_lengths = Scan(audio, lengths) <
        num_scan_inputs = 2,
        body = body (float[?] padded, int64 length) => (float[?, {width}] result, int64 count) {{
            some = Max(length, one)
            end = Unsqueeze(some, first)
            sliced = Slice(padded, first, end)
            @audio = Reshape(sliced, end)
            @posteriors = piece(@audio)
            own = Max(length, zero)
            own_rounded = Add(own, almost_size)
            count = Div(own_rounded, size)
            stop = Unsqueeze(count, first)
            kept = Slice(@posteriors, first, stop)
            missing = Sub(all_rows, count)
            padding = Concat<axis = 0>(first, missing)
            result = Pad(kept, padding, , first)
        }}
    >
}}
"""


def trace(module: nn.Module, inputs: Mapping[str, tuple[str, Tensor]], outputs: Sequence[str]) -> onnx.ModelProto:
    """`inputs` gives each input's name, the name of its first axis, and an example.

    That axis may have any length, unless its name is empty.
    """
    logging.getLogger("torch.onnx").setLevel(logging.ERROR)
    with warnings.catch_warnings(action="ignore", category=FutureWarning), torch.no_grad():
        shapes = torch.export.ShapesCollection()
        examples = tuple(example for _, example in inputs.values())
        for axis, example in inputs.values():
            shapes[example] = {0: torch.export.Dim.DYNAMIC if axis else torch.export.Dim.STATIC}
        program = torch.onnx.export(
            module.eval(),
            examples,
            input_names=list(inputs),
            output_names=list(outputs),
            dynamic_shapes=shapes.dynamic_shapes(module, examples),
            opset_version=_OPSET,
            verbose=False,
        )
    assert program is not None
    optimizer.fold_constants(program.model)  # again, for the transposes of weights that are used more than once
    optimizer.remove_unused_nodes(program.model)
    for node in program.model.graph.all_nodes():
        node.metadata_props.clear()  # they hold stack traces, with the paths of this machine
    model = program.model_proto
    first_axes = [value.type.tensor_type.shape.dim[0] for value in (*model.graph.input, *model.graph.output)]
    names = {axis.dim_param: name for axis, (name, _) in zip(first_axes, inputs.values(), strict=False) if name}
    for axis in first_axes:
        if axis.dim_param in names:
            axis.dim_param = names[axis.dim_param]
    return model


def audio_rows(target: str, size: int, min_rows: int = 0) -> list[onnx.NodeProto]:
    """Nodes that shape `audio` as (rows, size). Zeros fill the last row, and both ends up to `min_rows`."""
    return list(_parse(_ROWS, "audio", target, size=size, almost_size=size - 1, min_rows=min_rows).node)


def own_rows(source: str, target: str, audio: str) -> onnx.NodeProto:
    """A node that drops from `source` the rows that `audio_rows` added to its target `audio`."""
    return onnx.helper.make_node("Slice", [source, f"{audio}_first_row", f"{audio}_stop_row"], [target])


def in_pieces(network: onnx.GraphProto, source: str, target: str, width: int) -> list[onnx.NodeProto]:
    """Nodes that run `network`, from `input` (rows, any) to `output` (rows, width), on each piece of `source`."""
    overlap = 2 * CONTEXT_ROWS
    graph = _parse(
        _PIECES, source, target, width=width, context=CONTEXT_ROWS, overlap=overlap, advance=PIECE_ROWS - overlap
    )
    _insert(network, graph, target)
    return list(graph.node)


def batched(model: onnx.ModelProto, size: int, width: int) -> onnx.ModelProto:
    """A model that runs this one, which gives a row for `size` samples of `audio`, on each recording of a batch.

    So the padding costs no time, and a recording's rows are exactly those that it has alone.
    """
    graph = _parse(_BATCH, "audio", "one", size=size, almost_size=size - 1, width=width)
    _insert(model.graph, graph, "one")
    return onnx.helper.make_model(graph, ir_version=model.ir_version, opset_imports=model.opset_import)


def _insert(network: onnx.GraphProto, graph: onnx.GraphProto, prefix: str) -> None:
    """Put `network`, with a prefix to its names, in place of the node `piece` in the body of the graph's last node."""
    onnx.compose.add_prefix_graph(network, f"{prefix}_", inplace=True)
    (body,) = (attribute.g for attribute in graph.node[-1].attribute if attribute.name == "body")
    nodes = [one for node in body.node for one in (network.node if node.op_type == "piece" else [node])]
    body.ClearField("node")
    body.node.extend(nodes)
    body.initializer.extend(network.initializer)


def _parse(text: str, source: str, target: str, **numbers: int) -> onnx.GraphProto:
    return onnx.parser.parse_graph(text.format(source=source, target=target, **numbers).replace("@", f"{target}_"))
