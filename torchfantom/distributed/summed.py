"""A term over the winners whose gains are sums of every rank's share: the leader's end, and each rank's."""

import itertools
import weakref
from typing import Any

import numpy as np
import torch

from torchfantom.distributed.star import Star
from torchfantom.runtime.device import CPU, download
from torchfantom.runtime.effort import TermCosts
from torchfantom.runtime.meter import Meter
from torchfantom.terms.contract import Lanes, Prices, Rounding, Term, TermState
from torchfantom.terms.defaults import GrownTerm
from torchfantom.terms.driving import HostState, host_state

_BATCH = 64  # gains that take no longer than the messages that carry them
_CALLS = 40  # the work of those messages
_EXCHANGE_CALLS = 200  # likewise for the tables of all swaps


class Summed(GrownTerm):
    """It lives on the leader. Changes to its lanes travel with the next request for gains: one exchange a round."""

    def __init__(self, star: Star, n: int, widest: int, dtype: torch.dtype, empty: float | None = None) -> None:
        """A cost has a value for the `empty` set."""
        super().__init__(n, CPU, dtype, TermCosts(widest, add=widest, calls=_CALLS, batch=_BATCH), monotone=True)
        self.star = star
        self.widest = widest  # the most targets that a rank has
        if empty is not None:
            self.empty = empty
            self.ceiling = 0.0
            self.is_cost = self.has_cost = True
            self.nonnegative = False
        self.changes: list[tuple[Any, ...]] = []
        self.keys = itertools.count()

    def value(self, items: np.ndarray) -> float:
        return sum(self.star.ask("share.value", items))

    def start(self, lanes: Lanes) -> TermState:
        return _Remote(self, lanes)

    def lane_bytes(self, size: int) -> int:
        return self.widest * self.dtype.itemsize

    def losses(self, chosen: np.ndarray) -> np.ndarray:
        return np.sum(self.star.ask("share.losses", chosen), 0)

    def exchange(self, chosen: np.ndarray, items: np.ndarray, meter: Meter) -> Prices:
        shares, works = zip(*self.star.ask("share.exchange", chosen, items), strict=True)
        meter.effort.tensors(calls=_EXCHANGE_CALLS)
        meter.effort.spent += max(works)
        return Prices(*(torch.from_numpy(np.sum(tables, 0)) for tables in zip(*shares, strict=True)))

    def rounding(self, size: int) -> Rounding:
        return Rounding(np.inf)  # no bound is drawn from the winners alone


class _Remote(TermState):
    def __init__(self, term: Summed, lanes: Lanes) -> None:
        super().__init__()
        self.term = term
        self.key = next(term.keys)
        term.changes.append(("start", self.key, lanes.size, lanes.most))
        weakref.finalize(self, term.changes.append, ("drop", self.key))

    def gains(self, lanes: torch.Tensor, items: torch.Tensor) -> torch.Tensor:
        changes = self.term.changes[:]  # a finalizer may append to the list at any time
        del self.term.changes[: len(changes)]
        pairs, place = np.unique(lanes.numpy() * self.term.n + items.numpy(), return_inverse=True)
        shares = self.term.star.ask("share.gains", changes, self.key, *np.divmod(pairs, self.term.n))
        return torch.from_numpy(np.sum(shares, 0)[place])

    def add(self, lanes: torch.Tensor, items: torch.Tensor, took: torch.Tensor) -> None:
        self.term.changes.append(("add", self.key, lanes[took].numpy(), items[took].numpy()))

    def copy(self, children: torch.Tensor, parents: torch.Tensor) -> None:
        self.term.changes.append(("copy", self.key, children.numpy().copy(), parents.numpy().copy()))


class Share:
    """One rank's part of a `Summed`: how well the winners represent that rank's targets."""

    def __init__(self, term: Term) -> None:
        self.term = term
        self.states: dict[int, HostState] = {}  # by the key of their `_Remote`

    def gains(self, changes: list[tuple[Any, ...]], key: int, lanes: np.ndarray, items: np.ndarray) -> np.ndarray:
        for change in changes:
            self._catch_up(change)
        return self.states[key].ask(lanes, items)

    def value(self, items: np.ndarray) -> float:
        return self.term.value(items)

    def losses(self, chosen: np.ndarray) -> np.ndarray:
        return self.term.losses(chosen)

    def exchange(self, chosen: np.ndarray, items: np.ndarray) -> tuple[list[np.ndarray], float]:
        """The prices, and the work that they took."""
        meter = Meter(progress=False)
        return [download(table) for table in self.term.exchange(chosen, items, meter)], meter.effort.spent

    def _catch_up(self, change: tuple[Any, ...]) -> None:
        match change:
            case "start", key, size, most:
                self.states[key] = host_state(self.term, Lanes.of(size, most))
            case "add", key, lanes, items:
                self.states[key].extend(lanes, items[:, None], False)
            case "copy", key, children, parents:
                for parent in np.unique(parents).tolist():
                    self.states[key].fork(children[parents == parent], parent)
            case "drop", key:
                del self.states[key]
