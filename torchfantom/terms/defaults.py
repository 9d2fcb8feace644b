"""Everything in the contract that can be built from `start`."""

from collections.abc import Iterator

import numpy as np
import torch

from torchfantom.runtime.device import upload
from torchfantom.runtime.meter import Meter
from torchfantom.terms.contract import Domain, Lanes, Prices, Relaxation, Term
from torchfantom.terms.driving import HostState, gains_in_order, host_state, padded, replay
from torchfantom.terms.general_cuts import general_cuts

_BATCH_BYTES = 2**28  # the most state that evaluating many sets holds at once
_BYTES_PER_GAIN = 32  # a lane, an item, the gain and a temporary
_MOST_LEFT_OUT = 64  # lanes at once, each without one item of a set


class GrownTerm(Term):
    """A term that needs only `start`. It overrides the rest where it knows a faster or tighter way."""

    def value(self, items: np.ndarray) -> float:
        return self.empty + float(gains_in_order(self, items).sum())

    def values(self, mask: torch.Tensor) -> torch.Tensor:
        values = np.full(len(mask), self.empty)
        for chunk, _, gains in grown_in_batches(self, mask):
            values[chunk] += gains.sum(1)
        return upload(values, self.device)

    def lane_bytes(self, size: int) -> int:
        return sum(tensor[0].nbytes for tensor in self.start(Lanes.of(1, size)).tensors)

    def singletons(self, items: np.ndarray) -> np.ndarray:
        return host_state(self, Lanes.of(1, 0)).ask(np.zeros_like(items), items)

    def losses(self, chosen: np.ndarray) -> np.ndarray:
        losses = np.empty(len(chosen))
        for chunk, state in self._each_left_out(chosen):
            losses[chunk] = state.ask(np.arange(len(chosen[chunk])), chosen[chunk])
        return losses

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

    def relax(self, domain: Domain) -> Relaxation:
        return Relaxation(general_cuts(self, domain))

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
