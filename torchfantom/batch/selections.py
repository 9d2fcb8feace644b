"""What a batched solver returns."""

import operator
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, SupportsIndex

import numpy as np
import torch

from torchfantom import old_pickles
from torchfantom.algorithms.fantom import promise, why_stopped
from torchfantom.algorithms.selection import NO_GAIN, UNSERVED, CostSelection, Selection, why_short
from torchfantom.batch.arguments import Differences
from torchfantom.batch.problems import Limits
from torchfantom.batch.solving import Answers
from torchfantom.constraints.base import as_rules
from torchfantom.pickles import FORMAT_VERSION, require_known_format
from torchfantom.rules.contract import NOTHING
from torchfantom.rules.system import System
from torchfantom.runtime.device import upload
from torchfantom.runtime.memory import NUMPY_TYPES
from torchfantom.runtime.threads import own_threads
from torchfantom.terms.driving import PADDING


class Method(NamedTuple):
    epsilon: float | None = None  # of FANTOM, if it ran
    p: int | None = None
    has_thresholds: bool = False  # whether those may be why a set is short


class _Details(NamedTuple):
    """What each `Selection` is made from, when it is asked for."""

    limits: Limits
    method: Method
    picks: np.ndarray  # [problems, longest], among each one's own items
    gains: torch.Tensor  # likewise
    nonnegative: bool
    is_cost: bool
    queries: int  # for each problem, on average
    seconds: float  # likewise
    has_cost: bool = False  # whether any term is a cost, which an empty set leaves unserved


@dataclass(frozen=True, eq=False, repr=False)
class Selections:
    """A feasible set for each problem. All tensors are on the objective's device.

    `results[b]` is problem b's `Selection`, whose `queries` and `seconds` are its even share of the batch's.

    Attributes:
        indices: int64 `[problems, longest]`: the catalogue's indices in order of choice, padded with −1.
        sizes: int64 `[problems]`.
        values: float64 `[problems]`.

    >>> from torchfantom import Modular, batch
    >>> results = batch.greedy(Modular([3.0, 1.0, 2.0]), items=[[0, 2], [1, -1]])
    >>> results.indices.tolist(), results.sizes.tolist(), results[0]
    ([[0, 2], [1, -1]], [2, 1], Selection(2 items, value=5))
    """

    indices: torch.Tensor
    sizes: torch.Tensor
    values: torch.Tensor
    _record: _Details = field(kw_only=True)

    def __len__(self) -> int:
        return len(self.sizes)

    def __iter__(self) -> Iterator[Selection]:
        return (self[row] for row in range(len(self)))

    @own_threads
    def __getitem__(self, row: SupportsIndex) -> Selection:
        if not -len(self) <= operator.index(row) < len(self):
            raise IndexError(f"There is no problem {row} in a batch of {len(self)}.")
        row = operator.index(row) % len(self)
        limits, method, picks, gains, *_ = self._record
        size = int(self.sizes[row])
        places = limits.differences.places(row)
        candidates = np.flatnonzero(limits.candidates(row))
        system = System(limits.rules(row), len(places), limits.system.device)
        chosen = np.searchsorted(places, picks[row, :size])
        otherwise = why_stopped(system) if method.has_thresholds else NO_GAIN
        is_unserved = self._record.has_cost and not size
        return (CostSelection if self._record.is_cost else Selection)(
            indices=self.indices[row, :size].clone(),
            gains=gains[row, :size].clone(),
            value=float(self.values[row]),
            upper_bound=None,
            guarantee=self._guarantee(row, int(system.p(candidates))),
            queries=self._record.queries,
            seconds=self._record.seconds,
            reason=UNSERVED if is_unserved else why_short(system, candidates, NOTHING, chosen, otherwise),
        )

    def __getstate__(self) -> dict[str, Any]:
        (limits, method, *outcome), given = self._record, self._record.limits.differences
        problems = limits.constraints, limits.system.n, given.items, given.scores, given.allowed, given.budgets
        fields = {"indices": self.indices, "sizes": self.sizes, "values": self.values}
        return fields | {"format_version": FORMAT_VERSION, "details": (problems, tuple(method), tuple(outcome))}

    def __setstate__(self, state: dict[str, Any]) -> None:
        require_known_format(state.get("format_version", 1))
        (constraints, n, *given), method, outcome = state.get("details") or old_pickles.read_batch(state["_record"])
        system = System(as_rules(constraints), n, state["indices"].device)
        limits = Limits(constraints, system, Differences(n, system.knapsacks, *given))
        fields = {name: state[name] for name in ("indices", "sizes", "values")}
        vars(self).update(fields, _record=_Details(limits, Method(*method), *outcome))

    def __repr__(self) -> str:
        return f"Selections({len(self)} problems, of up to {self.indices.shape[1]} items)"

    def _guarantee(self, row: int, derived: int) -> float | None:
        limits, (epsilon, p, _) = self._record.limits, self._record.method
        scores = limits.differences.scores
        if epsilon is None or not self._record.nonnegative or (scores is not None and (scores[row] < 0).any()):
            return None
        return None if (p or derived) < derived else promise(limits.system, NOTHING, epsilon, p or derived)


def conclude(answers: Answers, method: Method) -> Selections:
    batch = answers.batch
    term, items = batch.term, batch.differences.items
    sizes = (answers.picks != PADDING).sum(1)
    longest = int(sizes.max(initial=0))
    indices = picks = answers.picks[:, :longest].copy()
    if items is not None:
        indices = np.where(picks == PADDING, PADDING, np.take_along_axis(items, picks, 1))
    gains = upload(answers.gains[:, :longest].astype(NUMPY_TYPES[term.dtype]), term.device)
    count = max(len(sizes), 1)
    is_cost = term.is_cost and batch.differences.scores is None
    queries, seconds = batch.meter.effort.queries // count, (time.perf_counter() - batch.meter.started) / count
    details = _Details(batch.limits, method, picks, gains, term.nonnegative, is_cost, queries, seconds, term.has_cost)
    return Selections(*(upload(part, term.device) for part in (indices.copy(), sizes, answers.values)), _record=details)
