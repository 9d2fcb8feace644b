"""Lanes that are rows of tensors, and ways to drive any lanes."""

import math
from collections.abc import Sequence
from typing import Self

import numpy as np
import torch

from torchfantom.kernels.native import Native, as_array, as_tensor, from_host
from torchfantom.runtime.device import download, upload
from torchfantom.runtime.meter import Meter
from torchfantom.terms.contract import Lanes, Term

NOT_FINITE = "objective gave a NaN or infinite gain. Check its data for overflow, and its code if it is your own."
_LONG_ROW = 2**13  # on the CPU, longer rows are copied one by one, with no temporary


class TensorLanes(Lanes):
    """All that `add` changes is in `tensors`, whose first axis is the lane."""

    def __init__(self, *tensors: torch.Tensor) -> None:
        self.tensors = tensors

    def add(self, lanes: Native, items: Native) -> None:
        """By default, gains do not depend on the set."""

    def copy(self, lanes: Native, source: Self, parents: Native) -> None:
        for mine, theirs in zip(self.tensors, source.tensors, strict=True):
            if isinstance(lanes, np.ndarray) and mine.is_cpu and mine.stride(0) > _LONG_ROW:
                for lane, parent in zip(lanes.tolist(), as_array(parents).tolist(), strict=True):
                    mine[lane] = theirs[parent]
            else:
                mine[as_tensor(lanes)] = theirs[as_tensor(parents)]

    def lane_bytes(self, size: int) -> int:
        return sum(tensor[0].nbytes for tensor in self.tensors)


def replay(state: Lanes, sets: Sequence[np.ndarray], device: torch.device, *, record: bool = True) -> np.ndarray:
    """Add the items of `sets[lane]` to each lane, in order. Return their gains `[lanes, longest]`, if recorded."""
    sizes = np.array([len(items) for items in sets])
    order = np.argsort(-sizes, kind="stable")  # longest first, so that the lanes still growing are a prefix
    table = np.zeros((sizes.max(initial=0), len(sets)), np.int64)
    for column, lane in enumerate(order):
        table[: sizes[lane], column] = sets[lane]
    growing = np.searchsorted(-sizes[order], -np.arange(len(table))).tolist()
    lanes, steps = from_host(order, device), from_host(table, device)
    gains = from_host(np.zeros(table.shape), device)
    for step, count in enumerate(growing):
        pairs = lanes[:count], steps[step, :count]
        if record:
            gains[step, :count] = state.gains(*pairs)
        state.add(*pairs)
    return download(as_array(gains)).T[order.argsort()]


def ask(state: Lanes, lanes: np.ndarray, items: np.ndarray, device: torch.device) -> np.ndarray:
    """Gains on the host. This is a host synchronisation: what to do next depends on these values."""
    return download(as_array(state.gains(from_host(lanes, device), from_host(items, device))))


def gains_of(term: Term, state: Lanes, items: np.ndarray, meter: Meter, *, empty: bool) -> np.ndarray:
    """The gains of many items over the first lane of `state`, which may be known to be `empty`."""
    gains = np.empty(len(items))
    for chunk in meter.in_strides("gains", len(items), term.costs.stride(term.device)):
        some = items[chunk]
        known = term.singletons(upload(some, term.device)) if empty else None
        gains[chunk] = ask(state, np.zeros_like(some), some, term.device) if known is None else download(known)
        meter.effort.gains(term.costs, len(some))
    if not math.isfinite(gains.sum()):
        raise ValueError(NOT_FINITE)
    return gains
