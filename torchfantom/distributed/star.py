"""Calls from the first rank to all ranks, over point-to-point messages.

Collectives can leave the survivors of a dead rank waiting for each other. In a star the leader notices any dead rank
and tells the rest, and all notice a dead leader.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, cast

import torch.distributed as dist

from torchfantom.distributed.link import Link

_KEPT_ERRORS = (ValueError, TypeError, MemoryError)  # raised under the same type on every rank


class _Failure(NamedTuple):
    kind: type[Exception]
    message: str


class _RemoteError(Exception):
    pass


class Star:
    def __init__(self, group: dist.ProcessGroup | None) -> None:
        if not dist.is_available() or not dist.is_initialized():
            raise RuntimeError("torch.distributed is not set up. Start with torchrun and call init_process_group().")
        self.rank = dist.get_rank(group)
        if self.rank < 0:
            raise ValueError("group does not contain this process. Call maximize only on the group's own ranks.")
        self.followers = range(1, dist.get_world_size(group))
        self.link = Link(group or cast(dist.ProcessGroup, dist.group.WORLD))
        self.server: Any = None
        self.cause: Exception | None = None  # this rank's own error, for the traceback

    def run(self, server: Any, lead: Callable[[], Any]) -> Any:
        """The leader runs `lead`, which may `ask` every rank's `server`. All return its result, or all raise."""
        self.server = server
        outcome = self._follow() if self.rank else self._lead(lead)
        if isinstance(outcome, _Failure):
            raise outcome.kind(outcome.message) from self.cause
        return outcome

    def ask(self, method: str, *arguments: Any) -> list[Any]:
        """Every rank's answer, in rank order."""
        lost = [self._send((method, arguments), rank) for rank in self.followers]
        answers = [self._serve(method, arguments)]
        answers += [failure or self._receive(rank) for rank, failure in zip(self.followers, lost, strict=True)]
        for answer in answers:
            if isinstance(answer, _Failure):
                raise _RemoteError(answer)
        return answers

    def _lead(self, lead: Callable[[], Any]) -> Any:
        try:
            outcome = lead()
        except _RemoteError as error:
            outcome = error.args[0]
        except Exception as error:
            outcome = self._failure(error, "")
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
            self.link.send(message, rank)
        except RuntimeError as error:
            return self._lost(rank, error)
        return None

    def _receive(self, rank: int) -> Any:
        try:
            return self.link.receive(rank)
        except RuntimeError as error:
            return self._lost(rank, error)

    def _lost(self, rank: int, error: Exception) -> _Failure:
        return self._failure(error, f"Rank {rank} has died or stopped answering; see its own output. ")
