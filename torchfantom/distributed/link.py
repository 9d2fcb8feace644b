"""Messages between the ranks of a group. They always travel over Gloo.

NCCL's watchdog ends the process where we need an exception, and ends a healthy job whose leader works for ten minutes.
"""

import pickle
from datetime import timedelta
from typing import Any
from weakref import WeakKeyDictionary

import torch
import torch.distributed as dist
from torch.distributed.distributed_c10d import _get_process_group_store

from torchfantom.runtime.device import CPU

_PATIENCE = timedelta(days=7)  # for one message. A dead process is noticed at once, by its closed connection.
_TAG = 0
_beside: WeakKeyDictionary[dist.ProcessGroup, Any] = WeakKeyDictionary()  # a Gloo group for each group that is none


class Link:
    """Every rank of the group must open it. Ranks are those within the group."""

    def __init__(self, group: dist.ProcessGroup) -> None:
        if "gloo" not in dist.get_backend(group) and group not in _beside:
            # `new_group` would wait for the ranks outside the group, or leave them counting groups differently.
            store = dist.PrefixStore("torchfantom", _get_process_group_store(group))
            _beside[group] = dist.ProcessGroupGloo(store, group.rank(), group.size(), dist.default_pg_timeout)
        self.gloo = _beside.get(group, group)

    def send(self, message: Any, rank: int) -> None:
        content = torch.frombuffer(bytearray(pickle.dumps(message)), dtype=torch.uint8)
        for part in (torch.tensor([len(content)], device=CPU), content):
            self.gloo.send([part], rank, _TAG).wait(_PATIENCE)

    def receive(self, rank: int) -> Any:
        length = self._filled(torch.empty(1, dtype=torch.int64, device=CPU), rank)
        return pickle.loads(self._filled(torch.empty(int(length), dtype=torch.uint8, device=CPU), rank).numpy().data)

    def _filled(self, tensor: torch.Tensor, rank: int) -> torch.Tensor:
        self.gloo.recv([tensor], rank, _TAG).wait(_PATIENCE)
        return tensor
