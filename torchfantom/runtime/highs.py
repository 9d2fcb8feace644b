"""Calls of HiGHS that are silent, capped, open to Ctrl-C, and safe before a fork."""

import atexit
from collections.abc import Mapping
from concurrent.futures import wait
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from torchfantom.runtime.effort import pivot_work
from torchfantom.runtime.meter import Meter, OutOfTime
from torchfantom.runtime.workers import Workers

_GLANCE_SECONDS = 0.1  # between looks for a Ctrl-C, which does not break a wait on every system
_GRACE_SECONDS = 0.2  # for HiGHS to notice that it is to stop
_MOST_COUNT = 2**31 - 1
_PIVOTS_PER_NODE = 60  # the work of a node in branch and bound, with its propagation, in pivots
_PIVOTS_PER_ROOT = 5000  # likewise for the rounds of cutting planes
_OPTIONS: dict[str, float | str] = {"output_flag": False, "threads": 1, "presolve": "off"}
# The node limit is the only cap on an integer program that repeats. These switch off the work that it does not count.
_INTEGER_OPTIONS = {
    "mip_rel_gap": 1e-6,
    "mip_allow_restart": False,
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_pscost_minreliable": 0,
}
_FEASIBILITY_OPTIONS = {"mip_max_improving_sols": 1, "mip_max_nodes": 20_000}
_workers = Workers()


class Undecided(Exception):
    """The search for a whole solution ended with neither one nor a proof that there is none."""


class Answer(NamedTuple):
    values: np.ndarray  # [columns]
    multipliers: np.ndarray  # [rows]; below 0 only where a need binds
    optimal: bool


class Highs:
    """Maximize `slopes · x` with `matrix @ x <= room`, and x between `lower` and `upper`.

    A row whose entry in `needs` is positive must also reach it.
    """

    def __init__(
        self,
        matrix: sp.csc_array,
        room: np.ndarray,
        lower: np.ndarray,
        upper: np.ndarray,
        meter: Meter,
        needs: np.ndarray | float = 0.0,
    ) -> None:
        import highspy

        self.meter = meter
        self.solver = highspy.Highs()
        self.entries = matrix.nnz
        self.columns, self.pivot = np.arange(len(lower), dtype=np.int32), pivot_work(matrix.shape, matrix.nnz)
        self.is_integer = False
        self._set(_OPTIONS)
        nothing = np.empty(0, np.int32)
        self.needy = np.broadcast_to(np.greater(needs, 0), len(room))
        self.solver.addRows(len(room), np.where(self.needy, needs, -np.inf), room, 0, nothing, nothing, np.empty(0))
        starts, rows = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
        self.solver.addCols(len(lower), np.zeros(len(lower)), lower, upper, matrix.nnz, starts, rows, matrix.data)

    def relax(self, slopes: np.ndarray, allowance: float) -> Answer | None:
        """The linear program, from the last call's basis. Where the work runs out, the answer is as far as it got."""
        self._set({"simplex_iteration_limit": int(min(allowance / self.pivot, _MOST_COUNT))})
        self._run(slopes)
        self.meter.effort.program(self.entries, self.pivot * max(self.solver.getInfo().simplex_iteration_count, 0))
        self.entries = len(self.columns)  # later calls change only the slopes
        solution = self.solver.getSolution()
        if not (solution.value_valid and solution.dual_valid):
            return None
        values, multipliers = np.array(solution.col_value), -np.array(solution.row_dual)
        multipliers = np.where(self.needy, multipliers, np.maximum(multipliers, 0))
        if not np.isfinite(values.sum() + multipliers.sum()):
            return None
        return Answer(values, multipliers, self._status == "kOptimal")

    def improve(self, slopes: np.ndarray, start: np.ndarray, allowance: float) -> tuple[np.ndarray, bool]:
        """The best solution of 0 and 1 that it finds from `start`, and whether its search came to an end.

        That is no proof: its bound is at times below the optimum.
        """
        nodes = max(allowance / self.pivot - _PIVOTS_PER_ROOT, 0) / _PIVOTS_PER_NODE
        self._set(_INTEGER_OPTIONS | {"mip_max_nodes": int(min(nodes + 1, _MOST_COUNT))})
        self._make_whole()
        self._run(slopes, start)
        pivots = _PIVOTS_PER_ROOT + _PIVOTS_PER_NODE * max(self.solver.getInfo().mip_node_count, 0)
        self.meter.effort.program(self.entries, self.pivot * pivots)
        solution = self.solver.getSolution()
        return np.round(solution.col_value) if solution.value_valid else start, self._status == "kOptimal"

    def whole(self, slopes: np.ndarray) -> np.ndarray | None:
        """The columns that are 1 in a good solution of 0 and 1, or `None` if there is none."""
        self.meter.check()
        self._set(_FEASIBILITY_OPTIONS)
        self._make_whole()
        self._run(slopes)
        entries = self.solver.getNumNz()  # with those of `limit`
        pivot = pivot_work((self.solver.getNumRow(), len(self.columns)), entries)
        self.meter.effort.program(entries, pivot * max(self.solver.getInfo().simplex_iteration_count, 0))
        if self._status == "kInfeasible":
            return None
        solution = self.solver.getSolution()
        if not solution.value_valid:
            raise Undecided
        return np.flatnonzero(np.round(solution.col_value))

    def limit(self, columns: np.ndarray, most: int) -> None:
        """Allow at most so many of these columns in `whole`."""
        self.solver.addRow(-np.inf, most, len(columns), columns.astype(np.int32), np.ones(len(columns)))

    def confine(self, lower: np.ndarray, upper: np.ndarray) -> None:
        """Change the bounds of the first columns."""
        self.solver.changeColsBounds(len(lower), self.columns[: len(lower)], lower, upper)

    def _make_whole(self) -> None:
        self.is_integer = True
        self.solver.changeColsIntegrality(len(self.columns), self.columns, np.ones(len(self.columns), np.uint8))

    @property
    def _status(self) -> str:
        return self.solver.getModelStatus().name

    def _set(self, options: Mapping[str, float | str]) -> None:
        for name, value in options.items():
            self.solver.setOptionValue(name, value)

    def _run(self, slopes: np.ndarray, start: np.ndarray | None = None) -> None:
        """HiGHS ties its pool of threads to the thread that calls it, and does not return to Python meanwhile.

        So it runs on another thread: the caller can then be interrupted, and no pool is left for a fork to break.
        """
        self.solver.changeColsCost(len(self.columns), self.columns, -slopes)
        if start is not None:
            self.solver.setSolution(len(self.columns), self.columns, start)
        earlier = 0.0 if self.is_integer else self.solver.getRunTime()  # only linear programs count earlier runs
        self._set({"time_limit": earlier + max(self.meter.seconds_left, 0.0)})
        running = _workers.submit(self.solver.run)
        try:
            while not wait([running], _GLANCE_SECONDS).done:
                self.meter.pulse()
                if self.meter.seconds_left < -_GRACE_SECONDS:  # some of its phases never look at the clock
                    raise OutOfTime
        except BaseException:
            self._set({"time_limit": 0.0})  # HiGHS reads it as it goes; a callback would need the GIL at every pivot
            atexit.register(wait, [running])  # it must not return into an interpreter that is being torn down
            raise
        running.result()
