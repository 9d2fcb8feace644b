"""The lowest upper bound found so far, and what its relaxation suggests about good sets."""

import math
from collections.abc import Callable
from itertools import compress

import numpy as np

from torchfantom.bounds.branching import branch
from torchfantom.bounds.cliques import Cliques
from torchfantom.bounds.descent import Descent
from torchfantom.bounds.polytope import Polytope, Solution
from torchfantom.bounds.program import last_slopes
from torchfantom.engine.problem import Pool
from torchfantom.kernels.ranking import top
from torchfantom.runtime.effort import LEAST_PROGRAM
from torchfantom.terms.contract import Cuts, Domain, Relaxation, Term
from torchfantom.terms.general_cuts import general_cuts

_STALLED = 0.03  # of the gap, at the default effort: a round that closes less of it has stalled
_BRISK, _OVERTIME = 0.25, 2.5  # while rounds close so much of the gap, the allowance is so many times as large
_EARLY_STEPS, _EARLY_OVERTIME = 60, 4.0
_STEPS = (10, 40)  # in the first round, and at most
_ROUNDED_SHARE = 0.05  # from which an item is part of the rounded set


class Certificate:
    """The bounds of the objective's terms add."""

    def __init__(self, pool: Pool, best: np.ndarray, allowance: float, bound: float = math.inf) -> None:
        """Prove a first bound, unless the given one is lower.

        `best` is a good set, with the base. The terms may spend the `allowance` on building their cuts.
        """
        self.pool = pool
        self.polytope = Polytope(pool)
        self.meter = pool.problem.meter
        domain = Domain(pool.base.items, pool.items, pool.most, best, allowance, self.meter)
        self.relaxations = [(weight, part.relax(domain)) for weight, part in pool.problem.term.parts()]
        self.is_integral = pool.problem.term.is_integral(domain.all_items)
        self.bound = min(bound, pool.problem.term.ceiling)
        self.rounding = _rounding(pool, len(best))  # the part of any gap that no work can close
        self.solution: Solution | None = None  # the latest one
        self.terms: list[Cuts] = []  # the cuts that it chose from
        self.shares = np.isin(pool.items, best).astype(float)  # [pool], the relaxation's fractional set
        families = [(weight, family) for weight, (_, family) in self.relaxations if family]
        self.descent = Descent(families, self.polytope, self.shares) if families else None
        self.cliques: Cliques | None = None
        self.steps = _STEPS[0]
        self.branched = False  # whether a tree has been searched to its end
        self.progress = 1.0  # the share of the gap that the last round closed
        self._prove(0.0)

    def tighten(self, value: float, allowance: float, patience: float, wide: float, closed: Callable[[], bool]) -> None:
        """Work on the bound, which cannot go below the feasible `value`, for about `allowance`.

        It ends sooner once it has stalled, which takes longer with a `patience` above 1, and later while it gains fast
        on a gap that is still `wide`.
        """
        self._tighten_cuts(value, allowance, patience, wide, closed)
        if self.solution and not (closed() or self.meter.expired):
            self._add_cliques(self.solution, value, _OVERTIME * allowance)

    def _add_cliques(self, before: Solution, value: float, allowance: float) -> None:
        self.cliques = self.cliques or Cliques.of(self.pool, self.polytope, before)
        if self.cliques is None or not (found := self.cliques.tighten(self.terms, value, allowance)):
            return
        self._lower(found.bound)
        is_linear = self.descent is None and all(len(cuts.offsets) == 1 for cuts in self.terms)
        wanted = _BRISK * (before.bound - value) if self.descent else 0.0  # the cliques slow a descent's steps
        if before.bound - found.bound > wanted or self.polytope.lacks_pairs:
            self.polytope, self.solution = self.cliques.polytope, found
            self.progress = self.progress if is_linear else 1.0  # other cuts may now be better
            if self.descent:
                self.descent.polytope = self.polytope
            else:
                self.shares = found.shares

    def _tighten_cuts(
        self, value: float, allowance: float, patience: float, wide: float, closed: Callable[[], bool]
    ) -> None:
        effort, start = self.meter.effort, self.meter.effort.spent
        while (before := self.solution) and not (closed() or self.meter.expired):
            stop = start + allowance * (self._overtime() if self.bound - value > wide else 1)
            if effort.spent >= stop:
                return
            if self.progress <= _STALLED / patience and (self.descent is None or self.descent.settled(patience)):
                return
            if self.descent:
                moves = [relaxation.family is not None for _, relaxation in self.relaxations]
                held = [cut for cut, is_moving in zip(before.mixed, moves, strict=True) if not is_moving]
                latest = last_slopes([*compress(self.terms, moves), *held])
                self.descent.run(before, latest, held, value, self.steps, stop)
                self.steps = min(2 * self.steps, _STEPS[1])
            gap = before.bound - value
            self.progress = (before.bound - self._prove(allowance)) / gap if gap > 0 else 0.0
            if not (gap > 0 and math.isfinite(self.progress)):
                return

    def _overtime(self) -> float:
        """The first subgradient steps often gain nothing, so they are not judged by their progress."""
        if self.descent and not self.descent.is_smooth and self.descent.steps < _EARLY_STEPS:
            return _EARLY_OVERTIME
        return _OVERTIME if self.progress >= _BRISK else 1

    def branch(self, best: np.ndarray, value: float, allowance: float) -> np.ndarray:
        """Try branch and bound, and return the set that it proposes."""
        pool, found = self.pool, None
        if self.solution and not (self.branched or self.meter.expired):
            chosen = np.isin(pool.items, best)
            found = branch(
                self.polytope, self.solution, chosen, value, pool.problem.term.empty, allowance, self.is_integral
            )
        if found is None:
            return pool.items[:0]
        self._lower(found.bound)
        self.branched = found.finished
        return pool.items[found.columns]

    def rounded(self) -> np.ndarray:
        """The items of the fractional set, largest share first. They need not be feasible together."""
        return self.pool.items[top(self.shares, int((self.shares > _ROUNDED_SHARE).sum()))]

    def cuts(self) -> list[Cuts]:
        """Each term's proven cuts, with its weight."""
        return [_usable(relaxation).times(weight) for weight, relaxation in self.relaxations]

    def _prove(self, allowance: float) -> float:
        """The bound of the cuts as they stand."""
        terms = self.cuts()
        if not all(len(cuts.offsets) for cuts in terms):  # rounding is too large for anything to be proven
            return math.inf
        self.terms = terms
        self.solution = self.polytope.solve(terms, self.solution, max(allowance, LEAST_PROGRAM))
        self._lower(self.solution.bound)
        if self.descent is None:
            self.shares = self.solution.shares
        return self.solution.bound

    def _lower(self, bound: float) -> None:
        if math.isfinite(bound):
            self.bound = min(self.bound, float(math.floor(bound)) if self.is_integral else bound)


def _usable(relaxation: Relaxation) -> Cuts:
    """A term's proven cuts, the family's last, without those that are infinite or always above another."""
    proven = None if relaxation.family is None else relaxation.family.prove()
    cuts = Cuts.join([cuts for cuts in (relaxation.fixed, proven) if cuts is not None])
    finite = np.isfinite(cuts.offsets) & np.isfinite(cuts.slopes).all(1)
    offsets, slopes = cuts.offsets[finite], cuts.slopes[finite]
    least, most = offsets + np.minimum(slopes, 0).sum(1), offsets + np.maximum(slopes, 0).sum(1)
    useful = least <= most.min(initial=np.inf)  # the others could spoil a linear program's scale
    return Cuts(offsets[useful], slopes[useful])


def _rounding(pool: Pool, size: int) -> float:
    errors = [(weight, part.rounding(size)) for weight, part in pool.problem.term.parts()]
    total = sum(weight * (error.once + size * error.each) for weight, error in errors)
    return total if math.isfinite(total) else 0.0


def bound_of_base(pool: Pool) -> float:
    """The value of the pool's base, raised by the worst error that computing it can have."""
    term, base = pool.problem.term, pool.base.items
    if not len(base):
        return term.empty
    domain = Domain(base, pool.items, pool.most, base, 0.0, pool.problem.meter)
    bound = min(float(sum(weight * _at_base(part, domain) for weight, part in term.parts())), term.ceiling)
    return float(math.floor(bound)) if math.isfinite(bound) and term.is_integral(base) else bound


def _at_base(term: Term, domain: Domain) -> float:
    """The term's own cuts serve where the error of its gains has no limit, as in a log-determinant with no ridge.

    So they do for a cost, whose error is a share of its value and not of its gains.
    """
    offset = math.inf if term.is_cost else general_cuts(term, domain).offsets[0]
    return offset if math.isfinite(offset) else _usable(term.relax(domain)).offsets.min(initial=math.inf)
