"""Feasibility as the user's own function says."""

from collections.abc import Callable, Sequence

import numpy as np
import torch

from torchfantom.inputs.types import ArrayLike
from torchfantom.kernels.cores import Core, core_limit_for_tensors
from torchfantom.rules.contract import Rule, Start, Tracker, at_places
from torchfantom.runtime.device import CPU, upload
from torchfantom.runtime.meter import Meter
from torchfantom.runtime.threads import callers_threads

_MASK_ENTRIES = 2**24  # the most that one call of the function is handed
_CALLS = 6
_BYTES_PER_ITEM = 4  # the mask, its copy, and the answer


class Oracle(Rule):
    is_linear = False
    calls_user = True

    def __init__(
        self, function: Callable[[torch.Tensor], ArrayLike], p: int, width: int = 0, device: torch.device = CPU
    ) -> None:
        """The function sees sets as masks of this `width`, on this device. A problem fills in both."""
        self.function = function
        self.declared_p = p
        self.width = width
        self.device = device
        self.name = f"IndependenceSystem({getattr(function, '__name__', 'oracle')}, p={p})"

    @classmethod
    def joined(cls, rules: Sequence["Oracle"], n: int, device: torch.device) -> Sequence[Rule]:
        return [Oracle(rule.function, rule.declared_p, n, device) for rule in rules]

    def allows(self, chosen: torch.Tensor) -> torch.Tensor:
        """Bool `[sets, items]`, for a mask of that shape."""
        with callers_threads():
            allowed = torch.as_tensor(self.function(chosen.clone()), device=chosen.device)
        if allowed.dtype != torch.bool or allowed.shape != chosen.shape:
            raise ValueError(
                f"oracle returned {allowed.dtype} of shape {tuple(allowed.shape)}. "
                f"Return bools in the shape of its mask, {tuple(chosen.shape)}."
            )
        return allowed

    def masks(self, items: np.ndarray, count: int) -> torch.Tensor:
        """So many copies of this set."""
        chosen = torch.zeros(count, self.width, dtype=torch.bool, device=self.device)
        return chosen.index_fill_(1, upload(items, self.device), True)

    def violation(self, items: np.ndarray) -> str | None:
        chosen = self.masks(items[:0], 1)
        for item in items.tolist():
            if not self.allows(chosen)[0, item]:
                return f"the oracle of {self.name} refuses item {item}"
            chosen[0, item] = True
        return None

    def only(self, items: np.ndarray, n: int) -> Rule:
        def oracle(chosen: torch.Tensor) -> torch.Tensor:
            columns, whole = upload(items, chosen.device), chosen.new_zeros(len(chosen), n)
            return self.allows(whole.index_copy_(1, columns, chosen))[:, columns]

        return Oracle(oracle, self.declared_p)

    def p(self, items: np.ndarray, is_candidate: np.ndarray | bool) -> int:
        return self.declared_p

    def keeps_guarantee(self, include: np.ndarray) -> bool:
        """Fixing some items keeps a matroid one, but may raise the p of other p-systems."""
        return self.declared_p == 1 or not len(include)

    def track(self, start: Start, device: torch.device) -> Tracker:
        return _Consulted(self, start)

    def lane_bytes(self, pool: int) -> int:
        return _BYTES_PER_ITEM * self.width

    def excess(self, fixed: np.ndarray, chosen: np.ndarray, items: np.ndarray, meter: Meter) -> np.ndarray:
        refused = np.zeros((len(items) + 1, len(chosen) + 1))
        step = max(_MASK_ENTRIES // self.width, 1)
        for start in range(0, len(chosen) + 1, step):
            sets = self.masks(np.r_[fixed, chosen], min(step, len(chosen) + 1 - start))
            leaving = upload(chosen[start : start + step], self.device)
            sets[torch.arange(len(leaving), device=self.device), leaving] = False
            refused[:-1, start : start + step] = ~self.allows(sets).numpy(force=True)[:, items].T
            meter.effort.tensors(calls=_CALLS, entries=sets.numel())
        return refused

    def compile_moves(self, core: Core) -> None:
        return None

    def core_limit(self, size: int, *, goes_far: bool) -> int:
        return core_limit_for_tensors(size, goes_far=goes_far)


class _Consulted(Tracker):
    """The function is asked once for each set."""

    def __init__(self, rule: Oracle, start: Start) -> None:
        self.rule = rule
        self.items = upload(start.items, rule.device)
        self.rows = upload(start.rows, rule.device)  # [lanes]
        self.chosen = rule.masks(start.base, len(start.problems))  # [lanes, items]
        self.allowed = rule.allows(self.chosen[:1])[0, self.items][self.rows]  # [lanes, pool]
        super().__init__(self.chosen, self.allowed)

    def allows(self, lanes: torch.Tensor, places: torch.Tensor | None = None) -> torch.Tensor:
        device = self.rule.device
        return at_places(self.allowed, lanes.to(device), None if places is None else places.to(device)).to(lanes.device)

    def add(self, lanes: torch.Tensor, places: torch.Tensor, took: torch.Tensor) -> None:
        lanes, places = (part[took].to(self.rule.device) for part in (lanes, places))  # a host synchronisation
        if len(lanes):
            self.chosen[lanes, self.items[self.rows[lanes], places]] = True
            self.allowed[lanes] = self.rule.allows(self.chosen[lanes]).gather(1, self.items[self.rows[lanes]])
