"""A pretend GPU: CPU tensors that say they are on CUDA, and that refuse what CUDA tensors refuse.

It runs the branches that a real GPU would take, and finds tensors left on the wrong device. It says nothing about
CUDA's own kernels.
"""

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves, tree_map

GPU = torch.device("cuda", 0)
CROSSING = {"copy_", "to"}
INDEXING = {"__getitem__", "__setitem__"}


class OnGpu(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl


def is_gpu(value):
    return isinstance(value, str | torch.device) and str(value).startswith("cuda")


class PretendCuda(TorchFunctionMode):
    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs, name = kwargs or {}, function.__name__
        if function is torch.device:
            return function(*args, **kwargs)
        leaves = tree_leaves((args, kwargs))
        there = any(isinstance(leaf, OnGpu) for leaf in leaves)
        if there and name == "__get__":
            facts = {"device": GPU, "is_cuda": True, "is_cpu": False}
            if function.__self__.__name__ in facts:
                return facts[function.__self__.__name__]
        if there and (name == "__array__" or (name == "numpy" and not kwargs.get("force"))):
            raise TypeError("a CUDA tensor cannot become a NumPy array")
        here = [leaf for leaf in leaves if type(leaf) is torch.Tensor and leaf.ndim]
        host_indices = name in INDEXING and isinstance(args[0], OnGpu) and not any(t.is_floating_point() for t in here)
        asked = [leaf for leaf in leaves if is_gpu(leaf) or isinstance(leaf, torch.device)]
        if there and here and name not in CROSSING and not host_indices:
            raise RuntimeError(f"{name} got tensors on two devices")
        kwargs = {key: value for key, value in kwargs.items() if key != "pin_memory"}
        args, kwargs = tree_map(lambda leaf: "cpu" if is_gpu(leaf) else leaf, (args, kwargs))
        result = function(*args, **kwargs)
        there = is_gpu(asked[0]) if asked else there and name != "cpu"
        kind = OnGpu if there else torch.Tensor
        return tree_map(
            lambda t: t.as_subclass(kind) if isinstance(t, torch.Tensor) and type(t) is not kind else t, result
        )


def install(monkeypatch):
    answers = {"is_available": True, "device_count": 1, "current_device": 0, "mem_get_info": (2**33, 2**33)}
    for name, answer in (answers | {"memory_reserved": 0, "memory_allocated": 0, "is_bf16_supported": True}).items():
        monkeypatch.setattr(torch.cuda, name, lambda *_, answer=answer, **__: answer)
    monkeypatch.setattr("torchfantom.kernels.tensor_gains.triton_passes", lambda *_: False)
    return PretendCuda()
