"""The interface of an objective, and weighted sums of objectives."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np
import torch

from torchfantom.inputs.items import as_array, as_items, as_mask
from torchfantom.inputs.scalars import as_count, as_flag, as_number, plain
from torchfantom.kernels.native import Native
from torchfantom.objectives.state import NativeState, State, replay
from torchfantom.runtime.device import DeviceLike, download, resolve_device, upload
from torchfantom.runtime.memory import Budget
from torchfantom.runtime.meter import Meter
from torchfantom.runtime.threads import own_threads

_BATCH_BYTES = 2**28  # the most state that evaluating many sets holds at once


class Rounding(NamedTuple):
    """The worst error of computed gains: `relative` to the size of each, `each` absolute, and `once` for a set."""

    relative: float
    each: float = 0.0
    once: float = 0.0


class Objective(ABC):
    """A submodular function f of the subsets of `n` items.

    Subclass it and implement `start` for a fast objective of your own, with f(∅) = 0. Say `monotone=True` only if no
    gain is ever negative, and `nonnegative=True` only if no value is: bounds and guarantees rely on both.
    `f + 0.5 * g` is an objective.

    >>> from torchfantom import Modular
    >>> f = Modular([1.0, 2.0, 4.0], device="cpu")
    >>> (f + 0.5 * f)([0, 2])
    7.5
    >>> f.gains(torch.tensor([[True, False, False]])).tolist()
    [[0.0, 2.0, 4.0]]
    """

    _empty = 0.0  # f(∅)
    _cost = 100  # element operations per gain
    _batch = 1  # asking for fewer gains than this at once saves no time

    def __init__(
        self,
        n: int,
        *,
        device: DeviceLike = None,
        dtype: torch.dtype = torch.float32,
        monotone: bool = False,
        nonnegative: bool = False,
    ) -> None:
        if dtype not in (torch.float32, torch.float64):
            raise ValueError(f"dtype={dtype!r} is not supported. Use torch.float32 or torch.float64.")
        self.n = as_count(n, "n")
        self.device = resolve_device(device)
        self.dtype = dtype
        self._monotone = as_flag(monotone, "monotone")
        self._nonnegative = as_flag(nonnegative, "nonnegative") or self._monotone
        self._budget = Budget(self.device)

    @abstractmethod
    def start(self, lanes: int) -> State:
        """A new state of `lanes` empty sets."""

    @own_threads()
    def __call__(self, sets: Any) -> Any:
        """f of one set, given as indices or a bool mask `[n]`, as a float; or `[B]` values for a bool mask `[B, n]`."""
        sets = sets if isinstance(sets, torch.Tensor) else as_array(sets, "indices")
        if sets.ndim < 2:
            return self._value(np.sort(as_items(sets, "indices", self.n)))
        return self._values(as_mask(sets, self.n)).to(self.dtype)

    @own_threads()
    def gains(self, mask: Any) -> torch.Tensor:
        """`[B, n]`: f(S ∪ {j}) − f(S) for every item j and each row S of a bool mask `[B, n]`; 0 where j is in S."""
        mask = as_mask(mask, self.n).to(self.device)
        Budget(self.device).require(mask.numel() * self.dtype.itemsize, "The table of gains", "Pass fewer rows.")
        gains = torch.zeros(mask.shape, dtype=self.dtype, device=self.device)
        if mask.numel():
            ready = self._prepare(torch.arange(self.n, device=self.device), Meter())
            for chunk, sets in ready._in_batches(_members(mask)):
                state = ready.start(len(sets))
                replay(state, sets, self.device, record=False)
                lanes, items = (~mask[chunk]).nonzero().T.contiguous()
                if len(items):
                    gains[chunk][lanes, items] = state.gains(lanes, items).to(self.dtype)
        return gains

    def __add__(self, other: "Objective") -> "Objective":
        return Sum([(1.0, self), (1.0, other)]) if isinstance(other, Objective) else NotImplemented

    def __radd__(self, other: int) -> "Objective":
        return self if isinstance(other, int) and other == 0 else NotImplemented  # so that sum() works

    def __mul__(self, weight: float) -> "Objective":
        if not isinstance(plain(weight), Real):
            return NotImplemented
        return Sum([(as_number(weight, "The weight of a submodular objective"), self)])

    def __rmul__(self, weight: float) -> "Objective":
        return self * weight

    def __repr__(self) -> str:
        return f"{type(self).__name__}(n={self.n}, device={str(self.device)!r})"

    # What follows serves the solvers. `items` are distinct indices.

    def _terms(self) -> Sequence[tuple[float, "Objective"]]:
        return [(1.0, self)]

    def _prepare(self, items: torch.Tensor, meter: Meter) -> "Objective":
        """The fastest form for sets drawn from `items`, which ascend."""
        return self

    def _with(self, **attributes: Any) -> Self:
        changed = object.__new__(type(self))
        vars(changed).update(vars(self), **attributes)
        return changed

    def _singletons(self, items: torch.Tensor) -> torch.Tensor | None:
        """The gains over the empty set, if there is a short cut to them."""
        return None

    def _value(self, items: np.ndarray) -> float:
        return self._empty + float(replay(self.start(1), [items], self.device).sum())

    def _values(self, mask: torch.Tensor) -> torch.Tensor:
        values = torch.full((len(mask),), self._empty, dtype=torch.float64, device=self.device)
        for chunk, sets in self._in_batches(_members(mask)):
            values[chunk] += upload(replay(self.start(len(sets)), sets, self.device).sum(1), self.device)
        return values

    def _losses(self, items: np.ndarray) -> np.ndarray:
        """What each item adds to all the others."""
        losses = np.empty(len(items))
        step = self._lanes_at_once(len(items), 64)
        for start in range(0, len(items), step):
            group = items[start : start + step]
            others, state = self.start(1), self.start(len(group))
            replay(others, [np.delete(items, slice(start, start + step))], self.device, record=False)
            lanes = torch.arange(len(group), device=self.device)
            state._copy(lanes, others, torch.zeros_like(lanes))
            replay(state, [np.delete(group, lane) for lane in range(len(group))], self.device, record=False)
            losses[start : start + step] = download(state.gains(lanes, upload(group, self.device)))
        return losses

    def _least_gains(self, items: np.ndarray) -> np.ndarray:
        """Numbers that the gains of these items never fall below, over any set."""
        return np.full(len(items), 0.0 if self._monotone else -np.inf)

    def _rounding(self, size: int) -> Rounding | None:
        """The error of gains over sets of up to `size` items. `None` marks user code, of which nothing is known."""
        return None

    def _lanes_at_once(self, size: int, most: int) -> int:
        lane = self.start(1)._lane_bytes(size) + 32 * self.n
        return max(min(self._budget.grant(min(most * lane, _BATCH_BYTES)) // max(lane, 1), most), 1)

    def _in_batches(self, sets: list[np.ndarray]) -> Iterator[tuple[slice, list[np.ndarray]]]:
        step = self._lanes_at_once(max(map(len, sets), default=0), len(sets))
        for start in range(0, len(sets), step):
            yield slice(start, start + step), sets[start : start + step]


def require_objective(objective: Any) -> None:
    if not isinstance(objective, Objective):
        raise TypeError(
            f"objective is a {type(objective).__name__}, not an objective. "
            "Wrap data in one such as FacilityLocation(data), or a function in SetFunction(function, n)."
        )


def _members(mask: torch.Tensor) -> list[np.ndarray]:
    return [row.nonzero()[0] for row in mask.numpy(force=True)]


class Sum(Objective):
    """Σ weight · term, with weights of at least 0."""

    def __init__(self, terms: Sequence[tuple[float, Objective]]) -> None:
        first = terms[0][1]
        for _, term in terms:
            if term.n != first.n:
                raise ValueError(f"Objectives over {first.n} and {term.n} items cannot be added: n must be the same.")
            if term.device != first.device:
                raise ValueError(f"Objectives on {first.device} and {term.device} cannot be added. Use one device=.")
        wide = any(term.dtype == torch.float64 for _, term in terms)
        super().__init__(first.n, device=first.device, dtype=torch.float64 if wide else torch.float32)
        self._monotone = all(term._monotone or not weight for weight, term in terms)
        self._nonnegative = all(term._nonnegative or not weight for weight, term in terms)
        limits = [term._budget.limit for _, term in terms if term._budget.limit is not None]
        self._budget = Budget(self.device, min(limits, default=None))
        parts = [(weight * inner, part) for weight, term in terms for inner, part in term._terms()]
        self._adopt([(weight, part) for weight, part in parts if weight] or parts[:1])

    def _adopt(self, parts: list[tuple[float, Objective]]) -> Self:
        self._parts = parts
        self._empty = sum(weight * part._empty for weight, part in parts)
        self._cost = sum(part._cost for _, part in parts)
        self._batch = max(part._batch for _, part in parts)
        return self

    def start(self, lanes: int) -> State:
        if len(self._parts) == 1 and self._parts[0][0] == 1:
            return self._parts[0][1].start(lanes)
        return _SumState([(weight, part.start(lanes)) for weight, part in self._parts])

    def _terms(self) -> Sequence[tuple[float, Objective]]:
        return self._parts

    def _prepare(self, items: torch.Tensor, meter: Meter) -> Objective:
        return self._with()._adopt([(weight, part._prepare(items, meter)) for weight, part in self._parts])

    def _singletons(self, items: torch.Tensor) -> torch.Tensor | None:
        if len(self._parts) == 1 and self._parts[0][0] == 1:
            return self._parts[0][1]._singletons(items)
        total = torch.zeros(len(items), dtype=self.dtype, device=self.device)
        for weight, part in self._terms():
            gains = part._singletons(items)
            total.add_(part.start(1).gains(torch.zeros_like(items), items) if gains is None else gains, alpha=weight)
        return total

    def _value(self, items: np.ndarray) -> float:
        return float(sum(weight * part._value(items) for weight, part in self._terms()))

    def _losses(self, items: np.ndarray) -> np.ndarray:
        return sum((weight * part._losses(items) for weight, part in self._terms()), np.zeros(len(items)))

    def _least_gains(self, items: np.ndarray) -> np.ndarray:
        return sum((weight * part._least_gains(items) for weight, part in self._terms()), np.zeros(len(items)))


class _SumState(NativeState):
    def __init__(self, parts: list[tuple[float, State]]) -> None:
        super().__init__()
        self.parts = parts

    def _gains(self, lanes: Native, items: Native) -> Native:
        total = None
        for weight, part in self.parts:
            gains = part._gains(lanes, items) if weight == 1 else weight * part._gains(lanes, items)
            total = gains if total is None else total + gains
        return total

    def _add(self, lanes: Native, items: Native) -> None:
        for _, part in self.parts:
            part._add(lanes, items)

    def _copy(self, lanes: Native, source: Any, parents: Native) -> None:
        for (_, mine), (_, theirs) in zip(self.parts, source.parts, strict=True):
            mine._copy(lanes, theirs, parents)

    def _lane_bytes(self, size: int) -> int:
        return sum(part._lane_bytes(size) for _, part in self.parts)
