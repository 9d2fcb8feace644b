"""A term over the winners whose gains are sums of every rank's share."""

import itertools
import weakref
from typing import Any, Self

import numpy as np
import torch

from torchfantom.distributed.star import Star
from torchfantom.kernels.native import Native, as_array, native
from torchfantom.runtime.device import CPU
from torchfantom.runtime.effort import Costs
from torchfantom.runtime.meter import Meter
from torchfantom.terms.contract import Lanes, Prices, Rounding
from torchfantom.terms.defaults import GrownTerm

_BATCH = 64  # gains that take no longer than the messages that carry them
_CALLS = 40  # the work of those messages
_EXCHANGE_CALLS = 200  # likewise for the tables of all swaps


class Summed(GrownTerm):
    """It lives on the leader. Changes to its lanes travel with the next request for gains: one exchange a round."""

    def __init__(self, star: Star, n: int, widest: int, dtype: torch.dtype) -> None:
        super().__init__(n, CPU, dtype, Costs(widest, add=widest, calls=_CALLS, batch=_BATCH), monotone=True)
        self.star, self.widest = star, widest
        self.changes: list[tuple[Any, ...]] = []
        self.keys = itertools.count()

    def value(self, items: np.ndarray) -> float:
        return sum(self.star.ask("value", items))

    def start(self, lanes: int) -> Lanes:
        return _Remote(self, lanes)

    def losses(self, chosen: np.ndarray) -> np.ndarray:
        return np.sum(self.star.ask("losses", chosen), 0)

    def exchange(self, chosen: np.ndarray, items: np.ndarray, meter: Meter) -> Prices:
        shares, works = zip(*self.star.ask("exchange", chosen, items), strict=True)
        meter.effort.tensors(calls=_EXCHANGE_CALLS)
        meter.effort.spent += max(works)
        return Prices(*(torch.from_numpy(np.sum(tables, 0)) for tables in zip(*shares, strict=True)))

    def rounding(self, size: int) -> Rounding:
        return Rounding(np.inf)  # no bound is drawn from the winners alone


class _Remote(Lanes):
    def __init__(self, term: Summed, lanes: int) -> None:
        self.term, self.key = term, next(term.keys)
        term.changes.append(("start", self.key, lanes))
        weakref.finalize(self, term.changes.append, ("drop", self.key))

    def gains(self, lanes: Native, items: Native) -> Native:
        changes = self.term.changes[:]
        del self.term.changes[: len(changes)]
        shares = self.term.star.ask("gains", changes, self.key, _copied(lanes), _copied(items))
        return native(torch.from_numpy(np.sum(shares, 0)))

    def add(self, lanes: Native, items: Native) -> None:
        self.term.changes.append(("add", self.key, _copied(lanes), _copied(items)))

    def copy(self, lanes: Native, source: Self, parents: Native) -> None:
        self.term.changes.append(("copy", self.key, _copied(lanes), source.key, _copied(parents)))

    def lane_bytes(self, size: int) -> int:
        return self.term.widest * self.term.dtype.itemsize


def _copied(indices: Native) -> np.ndarray:
    return as_array(indices).copy()
