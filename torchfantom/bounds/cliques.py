"""Tightening a bound by cliques of conflicting items, of which a feasible set has at most one each.

Rounds take turns: grow cliques that the fractional set overfills, and take gradient steps on the program that has them
as further rows. The cliques overlap, and those that stop mattering are dropped.
"""

import numpy as np
import scipy.sparse as sp

from torchfantom.bounds.first_order import FirstOrder, scale_of
from torchfantom.bounds.polytope import MOST_PAIRED, Polytope, Solution
from torchfantom.bounds.program import Proposal, last_cuts, last_slopes
from torchfantom.engine.problem import Pool
from torchfantom.kernels.cliques import grown_cliques
from torchfantom.kernels.ranking import top
from torchfantom.rules.contract import Rule
from torchfantom.terms.contract import Cuts

_OVERFULL = 1.005  # the sum of shares from which a clique is added
_SLACK = 0.95  # and below which it is dropped, if it has no multiplier
_LOOKS = 3  # of the gradient steps, in a round
_SEEDS = 500  # cliques that a round grows
_NOISE = 0.1  # relative, on the shares by which items are tried
_PATIENCE, _STALLED = 6, 0.003  # so many rounds must close this much of the gap
_CALLS_PER_ROUND = 20
_PAIRS_PER_ENTRY = 10  # of the graph, that take as long to reorder as an entry of a tensor


class Cliques:
    @staticmethod
    def of(pool: Pool, plain: Polytope, solution: Solution) -> "Cliques | None":
        """`None` if the fractional set of `solution` has no two items that conflict."""
        rules = [rule for rule in pool.rules if rule.has_conflicts(pool.base.items)]
        used = pool.items[np.flatnonzero(solution.shares)[:MOST_PAIRED]] if rules else pool.items[:0]
        if not any(rule.conflicts(pool.base.items, used, plain.meter).any() for rule in rules):
            return None
        return Cliques(pool, plain, solution, rules)

    def __init__(self, pool: Pool, plain: Polytope, solution: Solution, rules: list[Rule]) -> None:
        """Among the items that `solution` favours, by these rules' conflicts."""
        self.plain = self.polytope = plain  # without the cliques, and with them
        self.meter, self.random = plain.meter, np.random.default_rng(0)
        is_used = (solution.shares > 0) | plain.essential
        paired = np.sort(top(np.where(is_used, np.inf, solution.reduced), MOST_PAIRED))
        self.columns = np.r_[paired, np.setdiff1d(np.flatnonzero(is_used), paired)]  # places in the pool
        graphs = [rule.conflicts(pool.base.items, pool.items[paired], self.meter) for rule in rules]
        self.graph = np.logical_or.reduce(graphs)  # [paired, paired]
        self.limits = plain.usage[self.columns].T.tocsr()  # [rows, columns]
        self.cliques = sp.csr_array((0, len(self.columns)))  # [cliques, columns]
        self.shares, self.duals = solution.shares[self.columns], solution.duals  # and then those of the cliques

    def tighten(self, terms: list[Cuts], value: float, allowance: float) -> Solution | None:
        """For each term's last cut, towards a bound of `value`. It is `None` if no clique is overfull.

        Its multipliers are those of `polytope`.
        """
        stop = self.meter.effort.spent + allowance
        best = None
        bounds = []
        reduced = slopes = last_slopes(terms)[self.columns]
        while self.meter.effort.spent < stop and not self.meter.expired:
            is_new = self._renew(reduced)
            if not self.cliques.shape[0]:
                break
            polytope = self.plain.with_cliques(self.cliques, self.columns)
            is_solved = self._step(polytope, slopes)
            shares = np.zeros(self.plain.usage.shape[0])
            shares[self.columns] = self.shares
            found = polytope.certify(terms, Proposal(last_cuts(terms), shares, self.duals))
            reduced = found.reduced[self.columns]
            if best is None or found.bound < best.bound:
                best, self.polytope = found, polytope
            bounds.append(best.bound)
            is_stalled = len(bounds) > _PATIENCE and bounds[-_PATIENCE] - best.bound < _STALLED * (best.bound - value)
            if best.bound <= value or is_stalled or (is_solved and not is_new):
                break
        return best

    def _renew(self, reduced: np.ndarray) -> bool:
        """Drop the idle cliques and add overfull ones. Return whether there were any of those."""
        count, rows = len(self.graph), len(self.plain.room)
        shares = self.shares[:count]
        order = np.lexsort((-reduced[:count], -shares * self.random.lognormal(0, _NOISE, count)))
        seeds = self.random.permutation(np.flatnonzero(shares))[:_SEEDS]
        grown = grown_cliques(self.graph, seeds, order)
        grown.resize(len(seeds), len(self.columns))
        is_kept = (self.duals[rows:] > 0) | (self.cliques @ self.shares > _SLACK)
        cliques = sp.vstack([self.cliques[is_kept], grown[grown @ self.shares > _OVERFULL]], format="csr")
        duals = np.zeros(cliques.shape[0])
        duals[: is_kept.sum()] = self.duals[rows:][is_kept]
        firsts = np.sort(np.unique(cliques @ self.random.integers(2**32, size=len(self.columns)), return_index=True)[1])
        self.cliques, self.duals = cliques[firsts], np.r_[self.duals[:rows], duals[firsts]]
        entries = count * (count + grown.nnz / 4) / _PAIRS_PER_ENTRY + 4 * cliques.nnz
        self.meter.effort.tensors(calls=_CALLS_PER_ROUND, entries=entries)
        return len(firsts) > is_kept.sum()

    def _step(self, polytope: Polytope, slopes: np.ndarray) -> bool:
        """Return whether the program is solved."""
        scale = scale_of(slopes)
        solver = FirstOrder(sp.vstack([self.limits, self.cliques]), polytope.room, self.meter, polytope.needs)
        solver.shares, solver.duals = self.shares, self.duals / scale
        answer = solver.relax(slopes / scale, np.inf, _LOOKS)
        self.shares, self.duals = solver.shares, scale * solver.duals
        return answer.optimal
