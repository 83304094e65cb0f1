"""Storing the large weight matrices of any ONNX graph in 8 bits."""

import logging

import onnx
from onnxscript import ir

from tonemodel.progress import note

_LARGE = 2**15  # weights. The filter banks and the pitch tracker, which need their precision, have smaller matrices.
_BLOCK = 128  # the weights, or the values of a row, that share a scale
_INT8_PRODUCTS = 4  # MatMulNBits's accuracy_level


def quantise(model: onnx.ModelProto) -> None:
    """Change the model in place. Each row of a product's input has its own scales, so chunks may have any size."""
    root, handler = logging.getLogger(), logging.NullHandler()
    root.addHandler(handler)  # or the import would turn on the INFO messages of the whole program
    try:
        from onnxruntime.quantization.matmul_nbits_quantizer import MatMulNBitsQuantizer
    finally:
        root.removeHandler(handler)

    products = [node for node in ir.from_proto(model).graph.all_nodes() if node.op_type == "MatMul"]
    kept = [node.name for node in products if not _is_large_matrix(node.inputs[1])]
    if len(kept) == len(products):
        note(f"precision=int8 changes nothing here: the network has no matrix of {_LARGE:,} weights or more.")
        return
    MatMulNBitsQuantizer(
        model, bits=8, block_size=_BLOCK, is_symmetric=True, accuracy_level=_INT8_PRODUCTS, nodes_to_exclude=kept
    ).process()


def _is_large_matrix(value: ir.Value | None) -> bool:
    weights = value.const_value if value else None
    return weights is not None and len(weights.shape) == 2 and weights.size >= _LARGE
