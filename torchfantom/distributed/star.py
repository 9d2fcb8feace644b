"""Calls from the first rank to all ranks, over point-to-point messages.

Collectives can leave the survivors of a dead rank waiting for each other. In a star the leader notices any dead rank
and tells the rest, and all notice a dead leader.
"""

from collections.abc import Callable
from operator import attrgetter
from typing import Any

from torchfantom.distributed.link import Link

_KEPT_ERRORS = (ValueError, TypeError, MemoryError)  # raised under the same type on every rank
_LOST = "Rank {} has died or stopped answering; see its own output. "


class _Failure(Exception):
    """An error on its way to all ranks. Its arguments are the type to raise there, and the message."""


class Star:
    """Every rank of the group must make one. Rank 0 is the leader."""

    def __init__(self, link: Link) -> None:
        self.link = link
        self.rank = link.rank
        self.followers = range(1, link.size)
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
        """Every rank's answer, in rank order. The `method` of its server may be a dotted path."""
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
            return attrgetter(method)(self.server)(*arguments)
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
            return self._failure(error, _LOST.format(rank))
        return None

    def _receive(self, rank: int) -> Any:
        try:
            return self.link.receive(rank)
        except RuntimeError as error:
            return self._failure(error, _LOST.format(rank))
