"""Everything in the contract that can be built from `start`."""

import copy
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Self

import numpy as np
import torch

from torchfantom.kernels.cores import Core, core_limit_for_tensors
from torchfantom.matrices.shortlists import Shortlists
from torchfantom.runtime.device import upload
from torchfantom.runtime.effort import TermCosts
from torchfantom.runtime.memory import Budget
from torchfantom.runtime.meter import Meter
from torchfantom.terms.contract import Domain, Lanes, NewMoves, Prices, Relaxation, Rounding, Term
from torchfantom.terms.driving import HostState, gains_in_order, host_state, padded, replay
from torchfantom.terms.general_cuts import general_cuts

if TYPE_CHECKING:
    from torchfantom.terms._grow import Gains

_BATCH_BYTES = 2**28  # the most state that evaluating many sets holds at once
_BYTES_PER_GAIN = 32  # a lane, an item, the gain and a temporary
_MOST_LEFT_OUT = 64  # lanes at once, each without one item of a set


class GrownTerm(Term):
    """A term that needs only `start`. It overrides the rest where it knows a faster or tighter way."""

    empty = 0.0
    ceiling = np.inf
    is_cost = False
    has_cost = False
    needs_item = False
    calls_user = False
    problem_bytes = 0

    def __init__(
        self,
        n: int,
        device: torch.device,
        dtype: torch.dtype,
        costs: TermCosts,
        *,
        monotone: bool,
        nonnegative: bool | None = None,
        budget: Budget | None = None,
    ) -> None:
        self.n = n
        self.device = device
        self.dtype = dtype
        self.costs = costs
        self.monotone = monotone
        self.nonnegative = monotone if nonnegative is None else nonnegative
        self.budget = budget or Budget(device)

    def caveat(self, items: np.ndarray) -> str | None:
        return None

    def changed(self, **attributes: object) -> Self:
        """A copy that differs in these attributes."""
        other = copy.copy(self)
        vars(other).update(attributes)
        return other

    def parts(self) -> Sequence[tuple[float, Term]]:
        return [(1.0, self)]

    def prepare(self, items: np.ndarray, meter: Meter) -> Term:
        return self

    def value(self, items: np.ndarray) -> float:
        return self.empty + float(gains_in_order(self, items).sum())

    def values(self, mask: torch.Tensor) -> torch.Tensor:
        values = np.full(len(mask), self.empty)
        for chunk, _, gains in grown_in_batches(self, mask):
            values[chunk] += gains.sum(1)
        return upload(values, self.device)

    def only(self, items: np.ndarray) -> Term | None:
        return None

    def shortlisted(self, lists: Shortlists) -> Term | None:
        return None

    def start_compiled(self, lanes: Lanes) -> "Gains | None":
        return None

    def lane_bytes(self, size: int) -> int:
        return sum(tensor[0].nbytes for tensor in self.start(Lanes.of(1, size)).tensors)

    def singletons(self, items: np.ndarray) -> np.ndarray:
        return host_state(self, Lanes.of(1, 0)).ask(np.zeros_like(items), items)

    def losses(self, chosen: np.ndarray) -> np.ndarray:
        losses = np.empty(len(chosen))
        for chunk, state in self._each_left_out(chosen):
            losses[chunk] = state.ask(np.arange(len(chosen[chunk])), chosen[chunk])
        return losses

    def least_losses(self, problems: np.ndarray, sets: np.ndarray) -> np.ndarray:
        return self.least_gains(sets.ravel().clip(min=0)).reshape(sets.shape)

    def exchange(self, chosen: np.ndarray, items: np.ndarray, meter: Meter) -> Prices:
        """A swap is the newcomer's gain over the set without the other item, less that item's own gain there."""
        size = len(chosen)
        whole = host_state(self, Lanes.of(1, size))
        replay(whole, chosen, record=False)
        gains = self._gains_table(whole, items[None], meter)[0]
        losses = np.empty(size)
        swaps = np.empty((len(items), size))
        meter.effort.adds(self.costs, size, size / 2, batches=size)
        for chunk, state in self._each_left_out(chosen):
            left_out = chosen[chunk]
            table = self._gains_table(state, np.c_[left_out, np.tile(items, (len(left_out), 1))], meter)
            losses[chunk] = table[:, 0]
            swaps[:, chunk] = (table[:, 1:] - table[:, :1]).T
            meter.effort.adds(self.costs, size + len(left_out) ** 2, size, batches=size)
        return Prices(*(upload(part, self.device) for part in (gains, losses, swaps)))

    def compile_moves(self, core: Core) -> NewMoves | np.ndarray | None:
        return None

    def core_limit(self, size: int, *, goes_far: bool) -> int:
        return core_limit_for_tensors(size, goes_far=goes_far)

    def relax(self, domain: Domain) -> Relaxation:
        return Relaxation(general_cuts(self, domain))

    def is_integral(self, items: np.ndarray) -> bool:
        return False

    def least_gains(self, items: np.ndarray) -> np.ndarray:
        return np.full(len(items), 0.0 if self.monotone else -np.inf)

    def rounding(self, size: int) -> Rounding:
        return Rounding(0.0)

    def _each_left_out(self, chosen: np.ndarray) -> Iterator[tuple[slice, HostState]]:
        """For some of the items at a time, a lane for each that holds all the others."""
        step = _lanes_at_once(self, len(chosen), _MOST_LEFT_OUT)
        for start in range(0, len(chosen), step):
            chunk = slice(start, start + step)
            group = chosen[chunk]
            lanes = np.arange(len(group))
            state = host_state(self, Lanes.of(len(group), len(chosen)))
            replay(state, np.delete(chosen, chunk), record=False)
            state.fork(lanes[1:], 0)
            state.extend(lanes, np.array([np.delete(group, lane) for lane in lanes]), False)
            yield chunk, state

    def _gains_table(self, state: HostState, items: np.ndarray, meter: Meter) -> np.ndarray:
        """`[lanes, count]`: each lane's gains for its row of `items`."""
        lanes = np.arange(len(items)).repeat(items.shape[1])
        table = np.empty(items.size)
        for chunk in meter.in_strides("moves", items.size, self.costs.stride(self.device)):
            table[chunk] = state.ask(lanes[chunk], items.ravel()[chunk])
            meter.effort.gains(self.costs, len(lanes[chunk]))
        return table.reshape(items.shape)


def grown_in_batches(
    term: Term, mask: torch.Tensor, *, record: bool = True
) -> Iterator[tuple[slice, HostState, np.ndarray]]:
    """The sets of a bool mask `[sets, items]` as lanes, as many at a time as memory allows, with their items' gains."""
    sets = padded([row.nonzero()[0] for row in mask.numpy(force=True)])
    step = _lanes_at_once(term, sets.shape[1], len(sets))
    for start in range(0, len(sets), step):
        some = sets[start : start + step]
        state = host_state(term, Lanes.of(*some.shape))
        yield slice(start, start + step), state, state.extend(np.arange(len(some)), some, record)


def _lanes_at_once(term: Term, size: int, most: int) -> int:
    lane = max(term.lane_bytes(size) + _BYTES_PER_GAIN * term.n, 1)
    granted = term.budget.grant(min(most * lane, _BATCH_BYTES))
    return max(min(granted // lane, most), 1)
