"""A simulated GPU. Inside `simulated_gpu("cuda")`, that device exists for torch and Lightning, and the CPU computes.

A tensor on it is a wrapper around a CPU tensor. Python code sees the device's usual name, and torch's C++ code sees
`meta:1`, which needs no driver. It enforces the rules that code written on a CPU tends to break:

- An operation cannot mix the two devices, except for CPU scalars, and CPU indices into a tensor on the GPU.
- NumPy cannot read a tensor on the GPU.
- MPS has no float64, and lacks some kernels.

It does not simulate speed, memory or a GPU's rounding, and it stores sparse tensors as dense ones. With
`mixed_precision`, it casts as CUDA's autocast does for the functions that the networks use.
"""

import threading
from contextlib import ExitStack, contextmanager
from dataclasses import astuple, dataclass
from operator import sub
from unittest import mock

import numpy as np
import torch
from lightning.fabric.accelerators import MPSAccelerator
from torch import Tensor, nn
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode, return_and_correct_aliasing

from tonemodel.training.data import CorpusData
from tonemodel.training.modules import GradientStage

KINDS = ("cuda", "mps")

_CPU, _INNER = torch.device("cpu"), torch.device("meta", 1)
_COPIES = {"_to_copy", "copy_"}
_INDEXING = {"index", "index_put", "index_put_", "_index_put_impl_"}
_NOT_ON_MPS = {"_ctc_loss", "_linalg_eigh", "linalg_lstsq"}
_READS_VALUES = {torch.Tag.data_dependent_output, torch.Tag.dynamic_output_shape}
_IN_HALF = set("addmm baddbmm bmm conv1d conv2d einsum linear matmul mm scaled_dot_product_attention".split())
_IN_FLOAT = set("cross_entropy cumsum exp layer_norm log log_softmax logsumexp pow rsqrt softmax sum".split())


@dataclass
class Transfers:
    """Copies between the CPU and the GPU. Each download, if only of a number or a size, makes the CPU wait.

    So do the `blocking_uploads`: those without `non_blocking`, and indices that are on the CPU.
    """

    uploads: int = 0
    downloads: int = 0
    uploaded_bytes: int = 0
    downloaded_bytes: int = 0
    blocking_uploads: int = 0

    def upload(self, tensor, non_blocking=False):
        self.blocking_uploads += not non_blocking
        self.uploads += 1
        self.uploaded_bytes += tensor.numel() * tensor.element_size()

    def download(self, size):
        self.downloads += 1
        self.downloaded_bytes += size


class GPUTensor(Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    def __new__(cls, value):
        layout = {"strides": value.stride(), "storage_offset": value.storage_offset(), "dtype": value.dtype}
        wrapper = Tensor._make_wrapper_subclass(cls, value.shape, device=_INNER, **layout)
        wrapper.value = value
        return wrapper

    @classmethod
    def __torch_dispatch__(cls, func, types, args=(), kwargs=None):
        raise RuntimeError(f"{func} was called after the simulated GPU had gone")

    def __repr__(self):
        return f"GPUTensor({self.value})"

    def __reduce_ex__(self, protocol):
        return self.detach().cpu().__reduce_ex__(protocol)


def _tensors(values):
    for value in values:
        if isinstance(value, Tensor):
            yield value
        elif isinstance(value, list | tuple):
            yield from _tensors(value)


def _mapped(function, value):
    if isinstance(value, list | tuple):
        return type(value)(_mapped(function, item) for item in value)
    return function(value) if isinstance(value, Tensor) else value


def _value(tensor):
    return tensor.value if isinstance(tensor, GPUTensor) else tensor


class _Kernels(TorchDispatchMode):
    """Checks and counts each operation that involves the GPU, and runs it on the CPU."""

    def __init__(self, kind, transfers):
        super().__init__()
        self.kind, self.transfers = kind, transfers

    @classmethod
    def _should_skip_dynamo(cls):
        return False  # nothing is compiled here, and guarding against it slows every operation

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        target = kwargs.get("device")
        if GPUTensor not in types and target != _INNER:
            return func(*args, **kwargs)
        name = func.overloadpacket.__name__
        if name in _COPIES:
            non_blocking = kwargs.get("non_blocking") or any(args[2:])
            self._count_copy(*(args[1::-1] if name == "copy_" else (args[0], target)), non_blocking)
        elif GPUTensor in types:
            self._check(func, name, args, kwargs)
        options = {key: _CPU if key == "device" else _mapped(_value, value) for key, value in kwargs.items()}
        result = func(*_mapped(_value, args), **options)
        if torch.Tag.inplace_view in func.tags:
            return return_and_correct_aliasing(func, args, kwargs, args[0])
        if name.endswith("_") and not name.startswith("__"):
            return None if result is None else args[0]
        return result if target == _CPU else _mapped(self._placed, result)

    def _placed(self, value):
        if self.kind == "mps" and value.dtype in (torch.float64, torch.complex128):
            raise TypeError("the simulated MPS device has no float64")
        return GPUTensor(value)

    def _count_copy(self, source, target, non_blocking):
        leaves = isinstance(source, GPUTensor)
        arrives = isinstance(target, GPUTensor) if isinstance(target, Tensor) else target != _CPU
        if arrives and not leaves:
            self.transfers.upload(source, non_blocking)
        elif leaves and not arrives:
            self.transfers.download(source.numel() * source.element_size())

    def _check(self, func, name, args, kwargs):
        if self.kind == "mps" and name in _NOT_ON_MPS:
            raise NotImplementedError(f"the simulated MPS device has no {func}")
        operands, waits = [*args, *kwargs.values()], not _READS_VALUES.isdisjoint(func.tags)
        if name in _INDEXING and isinstance(args[0], GPUTensor):
            indices = list(_tensors(operands.pop(1)))
            waits = any(isinstance(index, GPUTensor) and index.dtype == torch.bool for index in indices)
            for index in indices:
                if not isinstance(index, GPUTensor):
                    self.transfers.upload(index)
        elif name.startswith("_ctc_loss"):  # its lengths stay on the CPU
            operands, waits = operands[:2], False
        elif name == "repeat_interleave":
            waits = kwargs.get("output_size") is None
        written = name.endswith("_") and not isinstance(next(_tensors(operands)), GPUTensor)
        if written or any(tensor.ndim and not isinstance(tensor, GPUTensor) for tensor in _tensors(operands)):
            raise RuntimeError(f"{func} got tensors on both {self.kind} and cpu")
        if waits:
            self.transfers.download(8)


class _Names(TorchFunctionMode):
    """Translates the device's name, and does what torch would skip for a `meta` tensor, which has no values."""

    def __init__(self, kind):
        super().__init__()
        self.kind = kind

    def __torch_function__(self, func, types, args=(), kwargs=None):
        kwargs = dict(kwargs or {})
        if torch.is_autocast_enabled(self.kind):
            args = self._autocast(getattr(func, "__name__", "").strip("_"), args)
        if "device" in kwargs:
            kwargs["device"] = self._inner(kwargs["device"])
        if func is Tensor.to:
            args = tuple(map(self._inner, args))
            if args[0].is_sparse and any(one is _INNER for one in (*args, *kwargs.values())):
                args = (args[0].to_dense(), *args[1:])
        elif func is torch.sparse_coo_tensor and isinstance(args[1], GPUTensor):
            return GPUTensor(func(args[0].value, args[1].value, *args[2:], **kwargs).to_dense())
        elif func in (torch.tensor, torch.as_tensor) and kwargs.get("device") is _INNER:
            if not isinstance(args[0], GPUTensor):
                return func(*args, **kwargs | {"device": _CPU}).to(_INNER)
        elif args and isinstance(args[0], GPUTensor):
            return self._method(func, args, kwargs)
        return func(*args, **kwargs)

    def _autocast(self, name, args):
        if name not in _IN_HALF | _IN_FLOAT:
            return args
        dtype = torch.get_autocast_dtype(self.kind) if name in _IN_HALF else torch.float32
        eligible = (torch.float32, torch.float16, torch.bfloat16)
        return [one.to(dtype) if isinstance(one, GPUTensor) and one.dtype in eligible else one for one in args]

    def _inner(self, device):
        is_ours = isinstance(device, str | torch.device) and str(device).partition(":")[0] == self.kind
        return _INNER if is_ours else device

    def _method(self, func, args, kwargs):
        tensor = args[0]
        if func == Tensor.device.__get__:
            return torch.device(self.kind, 0)
        if func == Tensor.is_meta.__get__:
            return False
        if func is Tensor.data_ptr:
            return tensor.value.data_ptr()
        if func is Tensor.new_tensor:
            return torch.tensor(args[1], **{"dtype": tensor.dtype} | kwargs).to(_INNER)
        if func in (Tensor.tolist, Tensor.__format__) or (func is Tensor.numpy and kwargs.get("force")):
            return func(tensor.detach().cpu(), *args[1:], **kwargs)
        if func in (Tensor.numpy, Tensor.__array__):
            raise TypeError(f"NumPy cannot read a tensor on {self.kind}")
        if func in (Tensor.__getitem__, Tensor.__setitem__):
            parts = args[1] if isinstance(args[1], tuple) else (args[1],)
            index = tuple(torch.tensor(part) if isinstance(part, list | np.ndarray) else part for part in parts)
            new = [one if isinstance(one, Tensor) else tensor.new_full((), one) for one in args[2:]]
            return func(tensor, index, *new)
        return func(*args, **kwargs)


def _keeping_hooks(apply):
    """Moving a module to a real GPU keeps its parameter objects. Here they are replaced, so their hooks are copied."""

    def moved(module, *args, **kwargs):
        before = dict(module.named_parameters(recurse=False))
        apply(module, *args, **kwargs)
        for name, parameter in module.named_parameters(recurse=False):
            if parameter is not before[name]:
                for hook in (before[name]._backward_hooks or {}).values():
                    parameter.register_hook(hook)
        return module

    return moved


@contextmanager
def simulated_gpu(kind, mixed_precision=False):
    """Make `kind` the machine's accelerator, also in the threads that start meanwhile. Yields its `Transfers`."""
    transfers, run = Transfers(), threading.Thread.run

    def run_with_gpu(thread):
        with _Names(kind), _Kernels(kind, transfers):
            run(thread)

    patches = [
        (threading.Thread, "run", run_with_gpu),
        (nn.Module, "_apply", _keeping_hooks(nn.Module._apply)),
        (MPSAccelerator, "is_available", staticmethod(lambda: kind == "mps")),
        (torch.cuda, "device_count", lambda: int(kind == "cuda")),
        (torch.cuda, "is_available", lambda: False),  # or a CUDA build of torch would call the driver
        (torch.cuda, "set_device", lambda device: None),
        (torch.cuda, "is_bf16_supported", lambda including_emulation=True: mixed_precision),
        (torch.cuda.amp.common, "amp_definitely_not_available", lambda: not mixed_precision),
        (Tensor, "pin_memory", lambda tensor: tensor),
    ]
    with ExitStack() as stack:
        for patch in patches:
            stack.enter_context(mock.patch.object(*patch))
        with _Names(kind), _Kernels(kind, transfers):
            yield transfers


@contextmanager
def step_transfers(transfers):
    """Yields a list that gets the `Transfers` of each gradient step, from moving its batch to the optimiser's step."""
    steps, before = [], []

    def start(data, batch, dataloader_idx):
        before[:] = astuple(transfers)
        return batch

    def end(stage, outputs, batch, batch_idx):
        steps.append(Transfers(*map(sub, astuple(transfers), before)))

    with (
        mock.patch.object(CorpusData, "on_before_batch_transfer", start),
        mock.patch.object(GradientStage, "on_train_batch_end", end),
    ):
        yield steps
