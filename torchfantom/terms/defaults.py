"""Everything in the contract that can be built from grow."""

import copy
from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np
import torch

from torchfantom.kernels.moves.board import Fused
from torchfantom.kernels.native import as_tensor, from_host, native
from torchfantom.kernels.reranking import Gram
from torchfantom.runtime.device import upload
from torchfantom.runtime.effort import Costs
from torchfantom.runtime.memory import Budget
from torchfantom.runtime.meter import Meter
from torchfantom.similarity.sheets import Scope
from torchfantom.terms.contract import Core, Ground, Lanes, Prices, Relaxation, Rounding, Table, Term
from torchfantom.terms.general_cuts import general_cuts
from torchfantom.terms.lanes import ask, replay

_BATCH_BYTES = 2**28  # the most state that evaluating many sets holds at once
_BYTES_PER_GAIN = 32  # a lane, an item, the gain and a temporary
_LEAST_LISTED = 64  # items outside the set
_LISTED_ENTRIES = 2**21
_MOST_LEFT_OUT = 64  # lanes at once, each without one item of a set


class GrownTerm(Term):
    """A term that needs only `start`. It overrides the rest where it knows a faster or tighter way."""

    empty = 0.0
    ceiling = np.inf
    is_cost = False
    foreign = False

    def __init__(self, n: int, device: torch.device, dtype: torch.dtype, costs: Costs, *, monotone: bool) -> None:
        self.n, self.device, self.dtype, self.costs = n, device, dtype, costs
        self.monotone = self.nonnegative = monotone
        self.budget = Budget(device)

    def changed(self, **attributes: object) -> Self:
        """A copy that differs in these attributes."""
        other = copy.copy(self)
        vars(other).update(attributes)
        return other

    def parts(self) -> Sequence[tuple[float, Term]]:
        return [(1.0, self)]

    def prepare(self, items: torch.Tensor, meter: Meter) -> Term:
        return self

    def only(self, items: np.ndarray) -> Term | None:
        return None

    def value(self, items: np.ndarray) -> float:
        return self.empty + float(replay(self.start(1), [items], self.device).sum())

    def values(self, mask: torch.Tensor) -> torch.Tensor:
        values = torch.full((len(mask),), self.empty, dtype=torch.float64, device=self.device)
        for chunk, sets in in_batches(self, mask):
            values[chunk] += upload(replay(self.start(len(sets)), sets, self.device).sum(1), self.device)
        return values

    def singletons(self, items: torch.Tensor) -> torch.Tensor | None:
        return None

    def tabulate(self, scope: Scope) -> Table | None:
        return None

    def as_reranking(self) -> Gram | np.ndarray | None:
        return None

    def costs_alone(self, items: int) -> Costs:
        return self.costs

    def losses(self, chosen: np.ndarray) -> np.ndarray:
        losses = np.empty(len(chosen))
        for chunk, state in self._each_left_out(chosen):
            losses[chunk] = ask(state, np.arange(len(chosen[chunk])), chosen[chunk], self.device)
        return losses

    def exchange(self, chosen: np.ndarray, items: np.ndarray, meter: Meter) -> Prices:
        """A swap is the newcomer's gain over the set without the other item, less that item's own gain there."""
        size, outside = len(chosen), upload(items, self.device)
        whole = self.start(1)
        replay(whole, [chosen], self.device, record=False)
        gains = self._gains_table(whole, outside[None], meter)[0]
        losses, swaps = gains.new_empty(size), gains.new_empty(len(items), size)
        meter.effort.adds(self.costs, size, size / 2, batches=size)
        for chunk, state in self._each_left_out(chosen):
            left_out = upload(chosen[chunk], self.device)
            table = self._gains_table(
                state, torch.cat([left_out[:, None], outside.expand(len(left_out), -1)], 1), meter
            )
            losses[chunk] = table[:, 0]
            swaps[:, chunk] = (table[:, 1:] - table[:, :1]).T
            meter.effort.adds(self.costs, size + len(left_out) ** 2, size, batches=size)
        return Prices(gains, losses, swaps)

    def fuse(self, core: Core) -> Fused | np.ndarray | None:
        return None

    def core_limit(self, size: int, *, roams: bool) -> int:
        return listed_core_limit(size, roams=roams)

    def relax(self, ground: Ground) -> Relaxation:
        return Relaxation(general_cuts(self, ground))

    def is_whole(self, items: np.ndarray) -> bool:
        return False

    def least_gains(self, items: np.ndarray) -> np.ndarray:
        return np.full(len(items), 0.0 if self.monotone else -np.inf)

    def rounding(self, size: int) -> Rounding:
        return Rounding(0.0)

    def _each_left_out(self, chosen: np.ndarray) -> Iterator[tuple[slice, Lanes]]:
        """For some of the items at a time, a lane for each that holds all the others."""
        step = _lanes_at_once(self, len(chosen), _MOST_LEFT_OUT)
        for start in range(0, len(chosen), step):
            chunk = slice(start, start + step)
            group = chosen[chunk]
            shared, state = self.start(1), self.start(len(group))
            replay(shared, [np.delete(chosen, chunk)], self.device, record=False)
            lanes = from_host(np.arange(len(group)), self.device)
            state.copy(lanes, shared, 0 * lanes)
            replay(state, [np.delete(group, lane) for lane in range(len(group))], self.device, record=False)
            yield chunk, state

    def _gains_table(self, state: Lanes, items: torch.Tensor, meter: Meter) -> torch.Tensor:
        """Float64 `[lanes, count]`: each lane's gains for its row of `items`."""
        lanes = torch.arange(len(items), device=self.device)[:, None].expand_as(items).flatten()
        table, flat = torch.empty(items.numel(), dtype=torch.float64, device=self.device), items.flatten()
        for chunk in meter.in_strides("moves", len(flat), self.costs.stride(self.device)):
            table[chunk] = as_tensor(state.gains(native(lanes[chunk].clone()), native(flat[chunk].clone())))
            meter.effort.gains(self.costs, len(flat[chunk]))
        return table.view(items.shape)


def listed_core_limit(size: int, *, roams: bool) -> int:
    """For a search by `exchange`, which prices every swap anew after each move."""
    return size + (max(_LEAST_LISTED, size) if roams else max(_LISTED_ENTRIES // (size + 1), size))


def in_batches(term: Term, mask: torch.Tensor) -> Iterator[tuple[slice, list[np.ndarray]]]:
    """The sets of a bool mask `[sets, items]`, as many at a time as the memory budget holds lanes."""
    sets = [row.nonzero()[0] for row in mask.numpy(force=True)]
    step = _lanes_at_once(term, max(map(len, sets), default=0), len(sets))
    for start in range(0, len(sets), step):
        yield slice(start, start + step), sets[start : start + step]


def _lanes_at_once(term: Term, size: int, most: int) -> int:
    lane = max(term.start(1).lane_bytes(size) + _BYTES_PER_GAIN * term.n, 1)
    granted = term.budget.grant(min(most * lane, _BATCH_BYTES))
    return max(min(granted // lane, most), 1)
