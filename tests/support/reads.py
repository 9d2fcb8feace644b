"""Counts the calls of torch at which the host would wait for a GPU."""

import torch
from torch.overrides import TorchFunctionMode

READS = {"item", "tolist", "numpy", "cpu", "nonzero", "unique", "masked_select", "repeat_interleave", "equal"}
READS |= {"__bool__", "__int__", "__float__", "__index__"}


class Reads(TorchFunctionMode):
    count = 0

    def __torch_function__(self, function, types, args=(), kwargs=None):
        name, result = function.__name__, function(*args, **kwargs or {})
        if name in READS | {"to", "copy_"} and any(isinstance(arg, torch.Tensor) and arg.is_cuda for arg in args):
            self.count += name in READS or not result.is_cuda
        return result
