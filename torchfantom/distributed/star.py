"""Calls from the first rank to all ranks, over point-to-point messages.

Collectives can leave the survivors of a dead rank waiting for each other. In a star the leader notices any dead rank
and tells the rest, and all notice a dead leader.

The messages always travel over Gloo. NCCL's watchdog ends the process where we need an exception, and ends a healthy
job whose leader works for ten minutes.
"""

import pickle
from collections.abc import Callable
from datetime import timedelta
from typing import Any, cast
from weakref import WeakKeyDictionary

import torch
import torch.distributed as dist
from torch.distributed.distributed_c10d import _get_process_group_store

from torchfantom.runtime.device import CPU

_KEPT_ERRORS = (ValueError, TypeError, MemoryError)  # raised under the same type on every rank
_LOST = "Rank {} has died or stopped answering; see its own output. "
_PATIENCE = timedelta(days=7)  # for one message. A dead process is noticed at once, by its closed connection.
_TAG = 0
_beside: WeakKeyDictionary[dist.ProcessGroup, Any] = WeakKeyDictionary()  # a Gloo group for each group that is none


class _Failure(Exception):
    """An error on its way to all ranks. Its arguments are the type to raise there, and the message."""


class Star:
    """Every rank of the group must make one. Ranks are those within the group."""

    def __init__(self, group: dist.ProcessGroup | None) -> None:
        if not dist.is_available() or not dist.is_initialized():
            raise RuntimeError("torch.distributed is not set up. Start with torchrun and call init_process_group().")
        self.rank = dist.get_rank(group)
        if self.rank < 0:
            raise ValueError("group does not contain this process. Call maximize only on the group's own ranks.")
        self.followers = range(1, dist.get_world_size(group))
        group = group or cast(dist.ProcessGroup, dist.group.WORLD)
        if "gloo" not in dist.get_backend(group) and group not in _beside:
            # `new_group` would wait for the ranks outside the group, or leave them counting groups differently.
            store = dist.PrefixStore("torchfantom", _get_process_group_store(group))
            _beside[group] = dist.ProcessGroupGloo(store, group.rank(), group.size(), dist.default_pg_timeout)
        self.gloo = _beside.get(group, group)
        self.server: Any = None
        self.cause: Exception | None = None  # this rank's own error, for the traceback

    def run(self, server: Any, lead: Callable[[], Any]) -> Any:
        """The leader runs `lead`, which may `ask` every rank's `server`. All return its result, or all raise."""
        self.server = server
        outcome = self._follow() if self.rank else self._lead(lead)
        if isinstance(outcome, _Failure):
            kind, message = outcome.args
            raise kind(message) from self.cause
        return outcome

    def ask(self, method: str, *arguments: Any) -> list[Any]:
        """Every rank's answer, in rank order."""
        lost = [self._send((method, arguments), rank) for rank in self.followers]
        answers = [self._serve(method, arguments)]
        answers += [failure or self._receive(rank) for rank, failure in zip(self.followers, lost, strict=True)]
        for answer in answers:
            if isinstance(answer, _Failure):
                raise answer
        return answers

    def _lead(self, lead: Callable[[], Any]) -> Any:
        try:
            outcome = lead()
        except Exception as error:
            outcome = error if isinstance(error, _Failure) else self._failure(error, "")
        for rank in self.followers:
            self._send((None, outcome), rank)
        return outcome

    def _follow(self) -> Any:
        while not isinstance(message := self._receive(0), _Failure):
            method, payload = message
            if method is None:
                return payload
            if failure := self._send(self._serve(method, payload), 0):
                return failure
        return message

    def _serve(self, method: str, arguments: tuple[Any, ...]) -> Any:
        try:
            return getattr(self.server, method)(*arguments)
        except Exception as error:
            return self._failure(error, f"On rank {self.rank}: ")

    def _failure(self, error: Exception, prefix: str) -> _Failure:
        self.cause = error
        kind = next((kind for kind in _KEPT_ERRORS if isinstance(error, kind)), RuntimeError)
        return _Failure(kind, f"{prefix}{error}")

    def _send(self, message: Any, rank: int) -> _Failure | None:
        try:
            content = torch.frombuffer(bytearray(pickle.dumps(message)), dtype=torch.uint8)
            for part in (torch.tensor([len(content)], device=CPU), content):
                self.gloo.send([part], rank, _TAG).wait(_PATIENCE)
        except RuntimeError as error:
            return self._failure(error, _LOST.format(rank))
        return None

    def _receive(self, rank: int) -> Any:
        try:
            length = torch.empty(1, dtype=torch.int64, device=CPU)
            self.gloo.recv([length], rank, _TAG).wait(_PATIENCE)
            content = torch.empty(int(length), dtype=torch.uint8, device=CPU)
            self.gloo.recv([content], rank, _TAG).wait(_PATIENCE)
            return pickle.loads(content.numpy().data)
        except RuntimeError as error:
            return self._failure(error, _LOST.format(rank))
