"""Pickled messages between two ranks.

They always travel over Gloo. NCCL's watchdog ends the process where we need an exception, and ends a healthy job whose
leader works for ten minutes.
"""

import pickle
from datetime import timedelta
from typing import Any, cast
from weakref import WeakKeyDictionary

import torch
import torch.distributed as dist
from torch.distributed.distributed_c10d import _get_process_group_store

from torchfantom.runtime.device import CPU

_PATIENCE = timedelta(days=7)  # for one message. A dead process is noticed at once, by its closed connection.
_TAG = 0
_gloo_twins: WeakKeyDictionary[dist.ProcessGroup, Any] = WeakKeyDictionary()  # of the groups with other backends


class Link:
    """Every rank of the group must make one. Ranks are those within the group, and a dead one is a `RuntimeError`."""

    def __init__(self, group: dist.ProcessGroup | None) -> None:
        if not dist.is_available() or not dist.is_initialized():
            raise RuntimeError("torch.distributed is not set up. Start with torchrun and call init_process_group().")
        self.rank = dist.get_rank(group)
        if self.rank < 0:
            raise ValueError("group does not contain this process. Call maximize only on the group's own ranks.")
        self.size = dist.get_world_size(group)
        self.gloo = _over_gloo(group or cast(dist.ProcessGroup, dist.group.WORLD))

    def send(self, message: Any, rank: int) -> None:
        content = torch.frombuffer(bytearray(pickle.dumps(message)), dtype=torch.uint8)
        length = torch.tensor([len(content)], device=CPU)
        for part in (length, content):
            self.gloo.send([part], rank, _TAG).wait(_PATIENCE)

    def receive(self, rank: int) -> Any:
        length = torch.empty(1, dtype=torch.int64, device=CPU)
        self.gloo.recv([length], rank, _TAG).wait(_PATIENCE)
        content = torch.empty(int(length), dtype=torch.uint8, device=CPU)
        self.gloo.recv([content], rank, _TAG).wait(_PATIENCE)
        return pickle.loads(content.numpy().data)


def _over_gloo(group: dist.ProcessGroup) -> Any:
    if "gloo" not in dist.get_backend(group) and group not in _gloo_twins:
        # `new_group` would wait for the ranks outside the group, or leave them counting groups differently.
        store = dist.PrefixStore("torchfantom", _get_process_group_store(group))
        _gloo_twins[group] = dist.ProcessGroupGloo(store, group.rank(), group.size(), dist.default_pg_timeout)
    return _gloo_twins.get(group, group)
