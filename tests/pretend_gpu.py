"""A GPU as far as a CPU can play one: tensors that were moved to it refuse to meet those that were not."""

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves

CUDA = torch.device("cuda")
# Its lengths may stay on the CPU.
CPU_ARGUMENTS = {"ctc_loss": slice(2, 4)}
# These only look at a tensor, or put another in its place.
BOOKKEEPING = ("_has_compatible_shallow_copy_type", "__set__")


def is_on_gpu(tensor):
    """The mark is on the storage, which views share and Module.to() puts into its parameters."""
    return getattr(tensor.untyped_storage(), "is_on_gpu", False)


def is_cuda(value):
    return value == CUDA or value == "cuda" if isinstance(value, str | torch.device) else False


def moved(tensor, to_gpu):
    copy = tensor if is_on_gpu(tensor) == to_gpu else tensor.clone()
    copy.untyped_storage().is_on_gpu = to_gpu
    return copy


class PretendGpu(TorchFunctionMode):
    """`operations` counts those that ran on it."""

    def __init__(self):
        super().__init__()
        self.operations = 0

    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        name = getattr(function, "__name__", "")
        if name in BOOKKEEPING:
            return function(*args, **kwargs)
        if function == torch.Tensor.device.__get__:
            return CUDA if is_on_gpu(args[0]) else function(*args)
        if name == "cpu":
            return moved(args[0], to_gpu=False)
        if name == "to" and any(map(is_cuda, args)):
            return moved(args[0], to_gpu=True)

        wants_gpu = is_cuda(kwargs.get("device"))
        if wants_gpu:
            kwargs = kwargs | {"device": "cpu"}
        runs_on_gpu = self._check_devices(name, list(args), kwargs)
        self.operations += runs_on_gpu
        result = function(*args, **kwargs)
        for tensor in tree_leaves(result):
            if isinstance(tensor, torch.Tensor) and (runs_on_gpu or wants_gpu):
                tensor.untyped_storage().is_on_gpu = True
        return result

    def _check_devices(self, name, args, kwargs):
        del args[CPU_ARGUMENTS.get(name, slice(0))]
        tensors = [leaf for leaf in tree_leaves([args, kwargs]) if isinstance(leaf, torch.Tensor)]
        if not any(map(is_on_gpu, tensors)):
            return False
        if name in ("numpy", "__array__"):
            raise TypeError("can't convert a tensor on the GPU to NumPy")
        # As in torch, single numbers may be anywhere.
        if not all(is_on_gpu(tensor) for tensor in tensors if tensor.ndim):
            raise RuntimeError(f"{name}: expected all tensors to be on the same device")
        return True
