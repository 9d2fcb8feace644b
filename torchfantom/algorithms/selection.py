"""What a solver returns."""

import math
import time
from dataclasses import dataclass, fields
from decimal import ROUND_FLOOR, Context
from fractions import Fraction
from typing import Any

import numpy as np
import torch

from torchfantom.engine.problem import Path, Problem
from torchfantom.rules.counts.rule import Counts
from torchfantom.rules.system import System, of_kind
from torchfantom.runtime.device import upload
from torchfantom.runtime.memory import NUMPY_TYPES
from torchfantom.runtime.notices import warn

LATE = "stopped at the time limit"
NO_GAIN = "no feasible item has a positive gain"
UNSERVED = "no candidate fits the constraints, so no target is served"
_FLOOR_DIGITS = 5
_RISE = 1e-4  # of the largest value in sight; a gain that grows by more is not rounding


@dataclass(frozen=True, eq=False, repr=False)
class Selection:
    """A feasible set, its value, and what is proven about it.

    Attributes:
        indices: int64 `[size]`, on the objective's device: `include` first, then the items in order of choice.
        gains: `[size]`, each item's gain in that order.
        value: f of the set, recomputed from it.
        upper_bound: a number that no feasible set's value exceeds, or `None`.
        guarantee: the share of the optimum that the algorithm reaches in the worst case, or `None`.
        queries: the number of marginal gains computed.
        seconds: the time that the solver took.
        reason: why the set is smaller than its `Cardinality` or else its `GroupLimits` allow,
            or that time ran out; else `None`.
        random_value: the mean value of a few random feasible sets of about this size, if there is an `upper_bound`.

    >>> from torchfantom import Cardinality, Modular, greedy
    >>> greedy(Modular([3.0, -1.0, 2.0]), Cardinality(3))
    Selection(2 items, value=5, fewer than 3 because no feasible item has a positive gain; set at_least to get more)
    """

    indices: torch.Tensor
    gains: torch.Tensor
    value: float
    upper_bound: float | None
    guarantee: float | None
    queries: int
    seconds: float
    reason: str | None = None
    random_value: float | None = None

    def to_dict(self) -> dict[str, Any]:
        """The fields, as plain Python values that `json.dumps` takes."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value.tolist() if hasattr(value, "tolist") else value for name, value in values.items()}

    def __repr__(self) -> str:
        count = f"{len(self.indices)} item{'s' * (len(self.indices) != 1)}"
        words = [] if self.reason == UNSERVED else self._words()
        return f"Selection({', '.join(filter(None, [count, *words, self.reason]))})"

    def _words(self) -> list[str]:
        return [f"value={_shown(self.value)}", *certificate_words(self)]


class CostSelection(Selection):
    """It prints as a cost, with the floor that is proven."""

    def _words(self) -> list[str]:
        cost, words = abs(self.value), []
        if self.upper_bound == self.value:
            words.append("optimal")
        elif self.upper_bound is not None:
            floor = Context(_FLOOR_DIGITS, ROUND_FLOOR).create_decimal(abs(self.upper_bound))
            words.append(f"no set costs less than {float(floor):.15g}")
        if self.random_value is not None and len(self.indices):
            words.append(f"where a random set costs {_shown(abs(self.random_value))}")
        return [f"cost={_shown(cost)}", *words]


def certificate_words(selection: Selection) -> list[str]:
    """How near the optimum the set is proven to be, and how near a random set gets."""
    value = selection.value
    bound = selection.upper_bound
    random_value = selection.random_value
    if bound is None:
        return []
    shares = value > 0  # a share of a value that is not positive means nothing
    proof = f"at least {_percent(value, bound)} of optimal" if shares else f"upper_bound={_shown(bound)}"
    words = ["optimal" if bound == value else proof]
    if random_value is not None and len(selection.indices):
        shown = _percent(random_value, bound) if shares and random_value >= 0 else _shown(random_value)
        words.append(f"where a random set gets {shown}")
    return words


def _percent(value: float, bound: float) -> str:
    """Rounded down, since the claim is a proof."""
    return f"{math.floor(1000 * Fraction(min(value, bound)) / Fraction(bound)) / 10:.1f}%"


def _shown(value: float) -> str:
    return f"{value:.1f}" if 1e3 <= abs(value) < 1e12 else f"{value:.5g}"


def conclude(
    problem: Problem,
    path: Path,
    *,
    value: float | None = None,
    guarantee: float | None = None,
    upper_bound: float | None = None,
    random_value: float | None = None,
    reason: str | None = None,
    otherwise: str = NO_GAIN,
) -> Selection:
    """`value` is the set's, if it has been recomputed. `otherwise` says why the solver stops while items fit."""
    term, meter = problem.term, problem.meter
    value = value_of(problem, path) if value is None else value
    if term.calls_user and _gains_rose(problem, path, value, upper_bound):
        warn(
            "objective is not submodular: a gain grew as the set grew. The set is feasible, but has no guarantee or "
            "bound. check_submodular(objective) looks for a counterexample."
        )
        guarantee = upper_bound = random_value = None
    if caveat := term.caveat(path.items):
        warn(caveat)
    if not len(path.items) and term.has_cost:
        reason = reason or UNSERVED
    return (CostSelection if term.is_cost else Selection)(
        indices=upload(path.items.copy(), term.device),
        gains=upload(path.gains.astype(NUMPY_TYPES[term.dtype]), term.device),
        value=value,
        upper_bound=None if upper_bound is None else max(upper_bound, value),
        guarantee=guarantee,
        queries=meter.effort.queries,
        seconds=time.perf_counter() - meter.started,
        reason=reason or why_short(problem.system, problem.candidates, problem.include, path.items, otherwise),
        random_value=random_value,
    )


def _gains_rose(problem: Problem, path: Path, value: float, upper_bound: float | None) -> bool:
    noise = _RISE * max(abs(value), abs(problem.term.empty), np.abs(path.gains).max(initial=0))
    return problem.meter.rise > noise or (upper_bound is not None and upper_bound < value)


def why_short(
    system: System, candidates: np.ndarray, include: np.ndarray, chosen: np.ndarray, otherwise: str
) -> str | None:
    if system.cardinality is not None:
        if len(chosen) >= system.cardinality:
            return None
        short = f"fewer than {system.cardinality}"
    elif (families := of_kind(Counts, system.given)) and system.counts.admits_any(
        chosen, system.outside(chosen, candidates)
    ):
        places = families[0].places_for(np.union1d(candidates, include)) if len(families) == 1 else None
        short = "short of the group limits" if places is None else f"fewer than {places}"
    else:
        return None
    fits = system.can_add(chosen, candidates)
    if not fits:
        return f"{short} because no other candidate fits the constraints"
    return f"{short} because {otherwise}; set at_least to get more"


def value_of(problem: Problem, path: Path) -> float:
    """Recomputed in ascending order, so that a set has one value however it was found."""
    return problem.term.value(np.sort(path.items))
