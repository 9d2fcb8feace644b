"""Growing a term's sets from the host, in its compiled form where there is one and else in tensors."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Protocol

import numpy as np
import torch

from torchfantom.kernels import compiled
from torchfantom.kernels.backlog import Backlog
from torchfantom.runtime.device import download, upload
from torchfantom.runtime.meter import Meter
from torchfantom.terms.contract import Lanes, Term

if TYPE_CHECKING or compiled.LOADED:
    from torchfantom.terms._grow import DelegatedGains, Gains

NOT_FINITE = "objective gave a NaN or infinite gain. Check its data for overflow, and its code if it is your own."
PADDING = -1  # fills the rows of a table of sets past their ends
_FIRST_LANE = np.zeros(1, np.int64)


class HostState(Protocol):
    """A `TermState` that takes contiguous int64 arrays, and gives float64 ones."""

    def ask(self, lanes: np.ndarray, items: np.ndarray) -> np.ndarray:
        """The gains of distinct pairs of a lane and an item outside its set."""

    def extend(self, lanes: np.ndarray, sets: np.ndarray, record: bool = True) -> np.ndarray:
        """Add each row of the padded `sets` to its lane, in order. Return their gains, if they are to be recorded."""

    def fork(self, children: np.ndarray, parent: int) -> None:
        """Give these lanes the parent's set."""


class Driver(Backlog):
    """A `HostState` in tensors. Each answer is a host synchronisation."""

    def __init__(self, term: Term, lanes: Lanes) -> None:
        self.state = term.start(lanes)
        super().__init__(self.state, term.device)

    def ask(self, lanes: np.ndarray, items: np.ndarray) -> np.ndarray:
        self.catch_up()
        if not len(items):
            return np.empty(0)
        return download(self.state.gains(upload(lanes, self.device), upload(items, self.device)))

    def extend(self, lanes: np.ndarray, sets: np.ndarray, record: bool = True) -> np.ndarray:
        order = np.argsort((sets == PADDING).sum(1), kind="stable")  # so that the lanes still growing are a prefix
        growing = upload(lanes[order], self.device)
        steps = upload(sets[order].T.copy(), self.device)
        took = torch.ones_like(growing, dtype=torch.bool)
        gains = torch.zeros_like(steps, dtype=torch.float64)
        for step, count in enumerate(filter(None, (sets != PADDING).sum(0).tolist())):
            if record:
                gains[step, :count] = self.state.gains(growing[:count], steps[step, :count])
            self.state.add(growing[:count], steps[step, :count], took[:count])
        return download(gains).T[order.argsort()] if record else np.zeros(sets.shape)

    def fork(self, children: np.ndarray, parent: int) -> None:
        self.state.copy(upload(children, self.device), upload(np.full_like(children, parent), self.device))


def compiled_state(term: Term, lanes: Lanes) -> "Gains":
    """For compiled code, which calls back into tensors if the term has no compiled form."""
    state = term.start_compiled(lanes) if compiled.runs_on(term.device) else None
    return state or DelegatedGains(Driver(term, lanes), term.costs.gain, term.costs.least_batch)


def host_state(term: Term, lanes: Lanes) -> HostState:
    state = term.start_compiled(lanes) if compiled.runs_on(term.device) else None
    return state or Driver(term, lanes)


def replay(state: HostState, items: np.ndarray, *, record: bool = True) -> np.ndarray:
    """Add the items to the first lane, and return their gains."""
    return state.extend(_FIRST_LANE, items[None], record)[0]


def gains_in_order(term: Term, items: np.ndarray) -> np.ndarray:
    """What each item adds to those before it."""
    return replay(host_state(term, Lanes.of(1, len(items))), items)


def padded(sets: Sequence[np.ndarray]) -> np.ndarray:
    """`[sets, longest]`."""
    table = np.full((len(sets), max(map(len, sets), default=0)), PADDING, np.int64)
    for row, items in zip(table, sets, strict=True):
        row[: len(items)] = items
    return table


def gains_of(
    term: Term, state: HostState | None, items: np.ndarray, meter: Meter, *, is_batch: bool = False
) -> np.ndarray:
    """The gains of many items over the first lane of `state`, or without one as `Term.singletons` gives them."""

    def of_some(some: np.ndarray) -> np.ndarray:
        gains = term.singletons(some) if state is None else state.ask(np.zeros_like(some), some)
        meter.effort.gains(term.costs, gains.size)
        return gains

    stride = term.costs.stride(term.device)
    if len(items) <= stride or is_batch:
        meter.check()
        gains = of_some(items)
    else:
        gains = np.concatenate([of_some(items[chunk]) for chunk in meter.in_strides("gains", len(items), stride)])
    if not math.isfinite(gains.sum()):
        raise ValueError(NOT_FINITE)
    return gains
