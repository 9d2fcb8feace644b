"""Maximizing a sum of terms, each the lowest of its cuts, over the linear relaxation of the constraints.

A solver only proposes multipliers. The bound is then worked out from them here, and holds whatever they are.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from torchfantom.bounds.first_order import FirstOrder, scale_of, worth_of
from torchfantom.bounds.partition import best_of_partition
from torchfantom.bounds.program import Program, Proposal, last_cuts, last_slopes
from torchfantom.engine.problem import Pool
from torchfantom.kernels.ranking import top
from torchfantom.rules.contract import LinearRows, Rule
from torchfantom.runtime.changing import Changeable
from torchfantom.runtime.effort import LEAST_PROGRAM
from torchfantom.terms.contract import Cuts

MOST_PAIRED = 2500  # items of which every pair is tested for a conflict
_PAIRS_PER_ITEM = 2  # more rows that only keep two items apart are left to cliques
_MOST_ROUNDS = 30  # of column generation
_LEAST_COLUMNS, _FIRST_COLUMNS = 40, 500  # that a round brings in, and the largest set for which the first one provides
_MOST_MIXED = 500  # items of a fractional set, beyond which mixing cuts takes too many pivots
_LEAST_AT_ONCE, _MOST_AT_ONCE = 2000, 2_000_000  # entries, for gradient steps on all items
_ROUGH_LOOKS = 10  # of those steps, before the first columns are chosen
_CONVERGED = 1e-6  # of the bound: what the columns left out may still promise
_SLACK = 1e-11  # of all the magnitudes in the bound: far more than float64's rounding of their sums
_SORT_ENTRIES = 4  # the work of sorting, for each item


class Solution(NamedTuple):
    bound: float
    shares: np.ndarray  # [items], the fractional set
    reduced: np.ndarray  # [items]; no set that has an item with reduced < 0 is worth more than bound + reduced
    mixed: list[Cuts]  # for each term, the one mixture of its cuts that proves the bound
    duals: np.ndarray  # [rows]


class Polytope(Changeable):
    """`needs <= shares @ usage <= room` with shares in [0, 1].

    It has the rules' rows that can bind, and last the size. What a rule's rows leave out only raises the bound.
    """

    def __init__(self, pool: Pool) -> None:
        system = pool.problem.system
        base = pool.base.items
        count = len(pool.items)
        self.meter = pool.problem.meter
        self.most = pool.most
        self.binding: dict[Rule, np.ndarray] = {}  # for each rule, a mask of its rows that are here
        self.lacks_pairs = False  # whether rows were left to the cliques
        blocks = []
        for rule in pool.rules:
            if rows := rule.linear_rows(base, pool.items, pool.gains, pool.most):
                use = rows.usage.sum(0)
                self.binding[rule] = binds = (use > rows.room) | (rows.needs > 0)
                is_pair = (use == 2) & (rows.room == 1) & (rows.needs == 0)
                if count <= MOST_PAIRED and is_pair.sum() > _PAIRS_PER_ITEM * count and rule.has_conflicts(base):
                    binds &= ~is_pair
                    self.lacks_pairs = True
                blocks.append(LinearRows(rows.usage[:, binds], rows.room[binds], rows.needs[binds]))
        size = LinearRows(
            sp.csr_array(np.ones((count, 1))), np.array([pool.most]), np.array([max(system.least - len(base), 0)])
        )
        usages, rooms, needs = zip(*blocks, size, strict=True)
        self.usage = sp.hstack(usages, format="csr")  # [items, rows]
        self.room = np.concatenate(rooms, dtype=float)  # [rows]
        self.needs = np.concatenate(needs, dtype=float)  # [rows]
        self.essential = np.isin(pool.items, pool.problem.completion)  # [items]: with these, a program is feasible
        self.group: np.ndarray | None = None  # [items], if sorting is all it takes; the size's row stands for none
        if (self.usage.data == 1).all() and np.diff(self.usage.indptr).max(initial=0) <= 2:
            self.group = self.usage.indices[self.usage.indptr[:-1]]
        self._program: Program | None = None

    def only(self, items: np.ndarray) -> "Polytope":
        """The same limits on the items at these positions."""
        return self.changed(usage=self.usage[items], group=None if self.group is None else self.group[items])

    def with_cliques(self, cliques: sp.csr_array, columns: np.ndarray) -> "Polytope":
        """With a further row of room 1, after the size, for each of the `cliques` `[cliques, columns]`."""
        count = cliques.shape[0]
        members = sp.csc_array((cliques.data, columns[cliques.indices], cliques.indptr), (self.usage.shape[0], count))
        return self.changed(
            usage=sp.hstack([self.usage, members.tocsr()], format="csr"),
            room=np.r_[self.room, np.ones(count)],
            needs=np.r_[self.needs, np.zeros(count)],
            group=None,
            lacks_pairs=False,
        )

    def solve(self, terms: Sequence[Cuts], hint: Solution | None, allowance: float) -> Solution:
        """By column generation, starting from the items that look best under the multipliers of `hint`."""
        mixes, stop = last_cuts(terms), self.meter.effort.spent + allowance
        if self.group is not None:
            best = latest = self._best_single_cuts(self.group, terms, mixes)
            if all(len(mix) == 1 for mix in mixes) or self._is_large(best):
                return best
        else:
            shares, duals = (hint.shares, hint.duals) if hint else map(np.zeros, self.usage.shape)
            best = latest = self.certify(terms, Proposal(mixes, shares, duals))
            if hint is None and self.needs[:-1].any() and _LEAST_AT_ONCE <= self.usage.nnz <= _MOST_AT_ONCE:
                best = latest = self.certify(terms, self._rough(terms))
        used = (best.shares > 0) | self.essential
        for _ in range(_MOST_ROUNDS):
            waiting = np.flatnonzero(~used)
            count = _LEAST_COLUMNS + 2 * min(self.most, 2 * int(used.sum()) + _FIRST_COLUMNS)
            used[waiting[top(latest.reduced[waiting], count)]] = True
            found = self._propose(
                terms, np.flatnonzero(used), latest, max(stop - self.meter.effort.spent, allowance / 2)
            )
            if found is None:
                break
            latest = self.certify(terms, found)
            best = latest if latest.bound <= best.bound else best._replace(shares=latest.shares)
            converged = np.maximum(latest.reduced[~used], 0).sum() <= _CONVERGED * abs(latest.bound)
            saw_all = latest.shares[~used].any()
            if converged or saw_all or self.meter.effort.spent > stop or self.meter.expired:
                break
        return best

    def vertex(self, slopes: np.ndarray, allowance: float) -> np.ndarray | None:
        """The fractional set of the largest sum of `slopes`, or a good one. It proves nothing."""
        if self.group is not None:
            return self._sort(self.group, slopes)[0]
        self._program = self._program or Program(self.usage, self.room, self.needs, self.meter)
        found = self._program.best(slopes, allowance)
        return None if found is None else found.shares

    def duals_by_rule(self, solution: Solution) -> dict[Rule, np.ndarray]:
        """The multipliers of all of each rule's rows."""
        found, first = {}, 0
        for rule, binds in self.binding.items():
            found[rule] = np.zeros(len(binds))
            found[rule][binds] = solution.duals[first : first + binds.sum()]
            first += binds.sum()
        return found

    def place_prices(self, solution: Solution) -> np.ndarray:
        """`[items]`: what each one's share of the hard rules and of the size is worth to the relaxation.

        A limit of one item is left out, since any one swap frees it.
        """
        is_hard = [np.full(binds.sum(), not rule.is_soft) for rule, binds in self.binding.items()]
        size_and_cliques = np.ones(len(self.room) - sum(map(len, is_hard)), bool)
        return self.usage @ (solution.duals * np.concatenate([*is_hard, size_and_cliques]) * (self.room > 1))

    def program(self, columns: np.ndarray) -> Program:
        return Program(self.usage[columns], self.room, self.needs, self.meter)

    def _best_single_cuts(self, group: np.ndarray, terms: Sequence[Cuts], mixes: list[np.ndarray]) -> Solution:
        """One cut for each term, chosen for one term after another."""

        def solution(mixes: list[np.ndarray]) -> Solution:
            slopes = np.sum([cuts.slopes[mix.argmax()] for cuts, mix in zip(terms, mixes, strict=True)], 0)
            return self.certify(terms, Proposal(mixes, *self._sort(group, slopes)))

        best = solution(mixes)
        if not self._is_large(best):  # the linear program will do better
            return best
        for term, cuts in enumerate(terms):
            for mix in np.eye(len(cuts.offsets))[:-1]:
                tried = [*mixes[:term], mix, *mixes[term + 1 :]]
                if (found := solution(tried)).bound < best.bound:
                    best, mixes = found, tried
        return best

    def _rough(self, terms: Sequence[Cuts]) -> Proposal:
        """A few gradient steps on all items. Without multipliers for the minimums, nothing tells which items matter."""
        slopes = last_slopes(terms)
        scale = scale_of(slopes)
        solver = FirstOrder(self.usage.T, self.room, self.meter, self.needs)
        shares, duals, _ = solver.relax(slopes / scale, LEAST_PROGRAM / 2, _ROUGH_LOOKS)
        return Proposal(last_cuts(terms), shares, scale * duals)

    def _propose(self, terms: Sequence[Cuts], columns: np.ndarray, last: Solution, allowance: float) -> Proposal | None:
        program = self.program(columns)
        if program.large and self.usage.nnz <= _MOST_AT_ONCE:  # gradient steps are better off with all the items
            columns = np.arange(self.usage.shape[0])
            program = self.program(columns)
        found = program.mix([cuts.only(columns) for cuts in terms], allowance, (last.shares[columns], last.duals))
        if found is None:
            return None
        shares = np.zeros(self.usage.shape[0])
        shares[columns] = found.shares
        return found._replace(shares=shares)

    def _is_large(self, solution: Solution) -> bool:
        return max(int(np.count_nonzero(solution.shares)), self.most // 4) > _MOST_MIXED

    def _sort(self, group: np.ndarray, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        self.meter.effort.tensors(calls=3, entries=_SORT_ENTRIES * len(slopes))
        return best_of_partition(slopes, group, self.room, self.needs)

    def certify(self, terms: Sequence[Cuts], found: Proposal) -> Solution:
        """The bound that these multipliers prove."""
        mixed = [
            Cuts.one((mix * cuts.offsets).sum(), (mix[:, None] * cuts.slopes).sum(0))
            for mix, cuts in zip(found.mixes, terms, strict=True)
        ]
        reduced = sum(cuts.slopes[0] for cuts in mixed) - self.usage @ found.duals
        rows = [worth_of(side(found.duals, 0), self.room, self.needs) for side in (np.maximum, np.minimum)]
        parts = [*(cuts.offsets[0] for cuts in mixed), *rows, np.maximum(reduced, 0).sum()]
        self.meter.effort.tensors(calls=2, entries=self.usage.nnz + sum(cuts.slopes.size for cuts in terms))
        return Solution(float(sum(parts) + _SLACK * np.abs(parts).sum()), found.shares, reduced, mixed, found.duals)
