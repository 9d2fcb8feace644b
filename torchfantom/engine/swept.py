"""One pool's runs, on the sweep engine."""

from collections.abc import Sequence
from itertools import takewhile

import numpy as np
import torch

from torchfantom.engine.choice import is_heavy
from torchfantom.engine.problem import Path, Pool
from torchfantom.engine.runs import Run
from torchfantom.engine.sweep import Plan, Sweep, lane_bytes, stretches
from torchfantom.rules.masks import Mask, masks_of
from torchfantom.rules.minimums import Needs, Reserved
from torchfantom.runtime.device import upload
from torchfantom.runtime.memory import lanes_within
from torchfantom.similarity.sheets import Scope
from torchfantom.terms.lanes import NOT_FINITE


def grow_by_sweep(pool: Pool, runs: Sequence[Run]) -> list[Path] | None:
    """`None` if the term has no table. Runs of one kind with the same outcome share one `Path`."""
    swept = _Swept(pool)
    if swept.table is None:
        return None
    needed = lane_bytes(swept.table, swept.masks, len(swept.items), len(pool.base.items) + pool.most)
    step = lanes_within(pool.problem.term.budget, needed, len(runs), pool.most)
    paths = [path for start in range(0, len(runs), step) for path in swept.follow(runs[start : start + step])]
    shared: dict[object, Path] = {}
    return [shared.setdefault((run.kind, path.items.tobytes()), path) for run, path in zip(runs, paths, strict=True)]


class _Swept:
    """Its items are the pool's, the base's and the reserve's, ascending. Only the pool's are open."""

    def __init__(self, pool: Pool) -> None:
        self.pool, problem, others = pool, pool.problem, np.concatenate([pool.base.items, pool.reserve])
        system, device = problem.system, problem.term.device
        self.items = items = np.union1d(pool.items, others) if len(others) else pool.items
        self.table = problem.term.tabulate(Scope(upload(items[None], device)))
        funds = pool.room.funds[None]
        self.masks: list[Mask] = masks_of(system, pool.base.items, pool.room, items[None], funds, device)
        self.needs = Needs(system, pool.room, items[None], device) if pool.room.is_short else None
        if len(pool.reserve):
            places = np.searchsorted(items, pool.reserve)[None]
            self.masks.append(Reserved(system, pool.room, items[None], funds, places, device))

    @torch.inference_mode()  # which makes each small call quicker
    def follow(self, runs: Sequence[Run]) -> list[Path]:
        pool, meter, term = self.pool, self.pool.problem.meter, self.pool.problem.term
        if meter.expired or self.table is None:
            return [pool.base] * len(runs)
        table = self.table.start(1, len(runs))
        if len(pool.base.items):
            took = torch.ones(1, len(runs), 1, dtype=torch.bool, device=term.device)
            for place in upload(np.searchsorted(self.items, pool.base.items), term.device):
                table.add(place.expand_as(took), took)
        sweep, live = Sweep(table, self.masks, self.needs, self._plan(runs)), np.arange(len(runs))
        picks, gains, done = np.full((len(runs), pool.most), -1), np.zeros((len(runs), pool.most)), 0
        early = len(runs) > 1 and is_heavy(term.costs, len(runs) * len(self.items), term.device)
        with meter.bar("choosing", pool.most, "steps") as advance:
            for count in stretches(pool.most, looks_early=early):
                trail = sweep.advance(takewhile(lambda step: not (step and meter.expired), range(count)))
                # The one host synchronisation of a stretch: what the lanes have taken, and so which are done.
                taken = torch.cat([trail.picks, trail.gains]).numpy(force=True)
                steps = slice(done, done := done + taken.shape[2])
                picks[live, steps], gains[live, steps] = taken
                meter.effort.sweeps(term.costs, taken.shape[2], len(live), len(self.items))
                advance(taken.shape[2])
                going = np.flatnonzero(taken[0, :, -1] >= 0)
                if not len(going) or meter.expired:
                    break
                if len(going) < len(live):
                    sweep.keep(upload(going, term.device))
                    live = live[going]
        if not np.isfinite(gains).all():
            raise ValueError(NOT_FINITE)
        sizes = (picks >= 0).sum(1).tolist()
        return [pool.base.then(self.items[picks[lane, :size]], gains[lane, :size]) for lane, size in enumerate(sizes)]

    def _plan(self, runs: Sequence[Run]) -> Plan:
        pool, items, device = self.pool, self.items, self.pool.problem.term.device
        closed = np.zeros((len(runs), len(items)), bool)
        if len(items) > len(pool.items):
            closed[:] = ~np.isin(items, pool.items)
        ranks = np.zeros(closed.shape) if any(run.script for run in runs) else None
        for lane, run in enumerate(runs):
            if run.banned:
                closed[lane] |= np.isin(items, np.fromiter(run.banned, np.int64))
            if run.script and ranks is not None:
                script = np.array(list(dict.fromkeys(run.script)))
                script = script[np.isin(script, items)]
                ranks[lane, np.searchsorted(items, script)] = np.arange(len(script), 0, -1)
        plan = Plan(upload(closed[None], device), ranks=None if ranks is None else upload(ranks[None], device))
        if not pool.problem.knapsacks:  # then all costs are 0
            return plan
        costs = upload(pool.relative_cost[items], device)[None, None]

        def each(name: str) -> torch.Tensor | None:
            numbers = np.array([getattr(run, name) for run in runs], float)
            return upload(numbers, device)[None, :, None] if numbers.any() else None

        thresholds, exponents, prices = each("threshold"), each("exponent"), each("price")
        return plan._replace(
            least_gains=None if thresholds is None else thresholds * costs,
            scales=None if exponents is None else Plan.scales_of(costs, exponents),
            charges=None if prices is None else prices * costs,
        )
