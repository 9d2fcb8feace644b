"""The linear or integer program over some of the items, as SciPy's HiGHS wants it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from torchfantom.bounds.cuts import Cuts
from torchfantom.runtime.stray_output import without_line

# The HiGHS in SciPy 1.17 prints this during some integer programs, whatever its options say.
_STRAY_LINE = b"HighsMipSolverData::transformNewIntegerFeasibleSolution tmpSolver.run();\n"
_MOST_NODES = 500
_INTEGER_SLACK = 1e-5  # ten times HiGHS's tolerances, on a program scaled to 1


class Program:
    """One variable for each item, and one for each term that has several cuts, which lies below them all."""

    def __init__(self, usage: sp.csr_array, room: np.ndarray, terms: Sequence[Cuts]) -> None:
        self.count, self.all_rows = usage.shape[0], len(room)
        self.rows, row = np.unique(usage.indices, return_inverse=True)
        self.sizes = [len(cuts.offsets) for cuts in terms]
        self.scale = max(np.abs(cuts.slopes).max(initial=0) for cuts in terms) or 1.0
        self.offset = float(sum(cuts.offsets.min() for cuts in terms))
        several = [cuts for cuts in terms if len(cuts.offsets) > 1]
        direct = sum((cuts.slopes[0] for cuts in terms if len(cuts.offsets) == 1), np.zeros(self.count))
        self.costs = -np.r_[direct / self.scale, np.ones(len(several))]
        parts = usage.data, row, usage.indptr
        self.matrix = sp.csc_array(parts, shape=(len(self.rows), self.count))
        self.room = np.concatenate([room[self.rows], *((c.offsets - c.offsets.min()) / self.scale for c in several)])
        if several:
            slopes = -np.concatenate([cuts.slopes for cuts in several]) / self.scale
            owners = np.repeat(np.eye(len(several)), [len(cuts.offsets) for cuts in several], axis=0)
            self.matrix = sp.block_array([[self.matrix, None], [sp.coo_array(slopes), sp.coo_array(owners)]])
        self.ranges = np.array([(0, 1)] * self.count + [(-np.inf, np.inf)] * len(several))

    def relax(self, seconds: float) -> tuple[list[np.ndarray], np.ndarray, np.ndarray] | None:
        """Each term's mixture of cuts, the shares, and the multipliers of the limits; `None` if HiGHS gave up."""
        from scipy.optimize import linprog

        options = {"presolve": False, "time_limit": max(seconds, 0)}
        result = linprog(self.costs, self.matrix, self.room, bounds=self.ranges, method="highs-ds", options=options)
        if result.status:
            return None
        multipliers, duals = np.maximum(-result.ineqlin.marginals, 0), np.zeros(self.all_rows)
        duals[self.rows] = self.scale * multipliers[: len(self.rows)]
        mixes, start = [], len(self.rows)
        for size in self.sizes:
            mix = np.ones(1) if size == 1 else multipliers[start : start + size] + 1e-30
            mixes.append(mix / mix.sum())
            start += size if size > 1 else 0
        return mixes, result.x[: self.count].clip(0, 1), duals

    def shares(self, seconds: float) -> np.ndarray:
        """The shares alone, for which SciPy's `milp` has less overhead than its `linprog`; zeros if HiGHS gave up."""
        result = self._milp(0, seconds)
        return np.zeros(self.count) if result.x is None else result.x[: self.count].clip(0, 1)

    def solve(self, seconds: float) -> tuple[float, np.ndarray] | None:
        """For single cuts: a bound on the integer optimum, and the best shares found; `None` if HiGHS has neither."""
        with without_line(_STRAY_LINE):
            result = self._milp(1, seconds, node_limit=_MOST_NODES, mip_rel_gap=1e-5)
        if result.x is None or result.mip_dual_bound is None or not np.isfinite(result.mip_dual_bound):
            return None
        most = -min(result.mip_dual_bound, result.fun)
        return self.offset + self.scale * (most + _INTEGER_SLACK * (1 + abs(most))), result.x.round()

    def _milp(self, integrality: int, seconds: float, **options: float) -> Any:
        from scipy.optimize import Bounds, LinearConstraint, milp

        options |= {"presolve": False} | ({"time_limit": max(seconds, 0)} if seconds < np.inf else {})
        limits = LinearConstraint(self.matrix, ub=self.room)
        return milp(
            self.costs, integrality=integrality, bounds=Bounds(*self.ranges.T), constraints=limits, options=options
        )
