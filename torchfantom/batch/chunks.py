"""Some of a batch's problems on the sweep engine, and the cutting of a batch into such chunks."""

from collections.abc import Callable
from functools import cached_property
from itertools import repeat
from typing import NamedTuple

import numpy as np
import torch

from torchfantom.batch.arguments import PADDING
from torchfantom.batch.problems import Batch, naming
from torchfantom.engine.choice import Job, is_heavy, prefers_sweep
from torchfantom.engine.problem import NOTHING
from torchfantom.engine.sweep import Plan, Sweep, Trail, lane_bytes, stretches
from torchfantom.rules.conflicts import require_completion
from torchfantom.rules.masks import masks_of
from torchfantom.rules.minimums import Needs, Reserved
from torchfantom.rules.system import relative_cost
from torchfantom.runtime.device import upload
from torchfantom.runtime.threads import split_on
from torchfantom.similarity.sheets import Scope
from torchfantom.terms.contract import Table
from torchfantom.terms.tables import Constant, Weighted

_CHUNK_BYTES = {"cpu": 2**26, "cuda": 2**32}  # beyond which its calls are too long for fewer of them to matter
_AT_ONCE = {"cpu": 2, "cuda": 1}  # chunks that the budget must hold
_LEAST_SHARED = 32  # problems, below which a second thread is not worth its calls
_POSING = 2e6  # the work of building one problem by itself


class Outcome(NamedTuple):
    """The lanes' sets. The last two are `[problems, lanes]`."""

    trail: Trail
    worth: torch.Tensor  # −∞ if the set misses a minimum
    harm: torch.Tensor  # if it was weighed: the most that leaving items out of it can add


def sum_over(numbers: torch.Tensor, picks: torch.Tensor) -> torch.Tensor:
    """`[problems, lanes]`: the sum of a number for each item over each lane's `picks`."""
    own = numbers.expand(*picks.shape[:2], -1).gather(2, picks.clamp(min=0))
    return own.masked_fill_(picks == PADDING, 0).sum(2)


class Chunks:
    """What all chunks of a batch share."""

    def __init__(self, batch: Batch) -> None:
        self.batch, self.system, self.room = batch, batch.system, batch.system.room(NOTHING)
        differences, term = batch.differences, batch.term
        self.costs = term.costs if differences.items is None else term.costs_alone(differences.width)
        used = np.arange(term.n) if differences.items is None else differences.items[differences.allowed]
        funds = self.system.capacities_of(batch.limits.budgets(batch.rows)).max(0, initial=0)
        self.most = min(self.system.largest_set(used, self.room._replace(funds=funds)), differences.width)
        self.reserves = self.room.is_short and self.system.can_stall(used, self.room)

    def suits(self, rows: np.ndarray, lanes: int, lazy_extra: float = 0.0) -> bool:
        """Whether sweeps can serve these rows, and are quicker than solving them one by one."""
        job = Job(self.costs, self.system, self.batch.differences.width, self.most, lanes, len(rows))
        return bool(self.most and len(rows) and prefers_sweep(job, _POSING + lazy_extra) and self._fitting(lanes))

    def run(self, solve: Callable[["Chunk"], None], rows: np.ndarray, lanes: int) -> None:
        """Call `solve` on chunks of the rows, for a job of so many `lanes` that this `suits`."""
        batch, device = self.batch, self.batch.device
        step = max(min(self._fitting(lanes), max(-(-len(rows) // _AT_ONCE[device.type]), _LEAST_SHARED)), 1)
        with batch.meter.bar("choosing", len(rows), "problems") as advance:

            def work(some: slice) -> None:
                if chunk := Chunk.of(self, rows[some]):
                    solve(chunk)
                advance(len(rows[some]))

            if self.system.oracles:  # the user's code is called from the user's thread alone
                for start in range(0, len(rows), step):
                    work(slice(start, start + step))
            else:
                split_on(device, work, len(rows), step)

    def _fitting(self, lanes: int) -> int:
        """How many problems a chunk may have."""
        if self.sample is None:
            return 0
        table, kind, width = self.sample.table, self.batch.device.type, self.batch.differences.width
        own = 0 if self.batch.differences.items is None else table.problem_bytes
        each = own + lanes * lane_bytes(table, self.sample.masks, width, self.most)
        return self.batch.term.budget.grant(_AT_ONCE[kind] * max(_CHUNK_BYTES[kind], each)) // (_AT_ONCE[kind] * each)

    @cached_property
    def sample(self) -> "Chunk | None":
        """The first problem, unless it has no table. A cost has none, as its values are not sums of gains."""
        usable = not any(part.is_cost or part.foreign for _, part in self.batch.term.parts())
        return Chunk.of(self, self.batch.rows[:1]) if usable else None

    @cached_property
    def shared_table(self) -> Table | None:
        term = self.batch.term
        everything = torch.arange(term.n, device=term.device)
        return term.prepare(everything, self.batch.meter).tabulate(Scope(everything[None]))


class Chunk:
    """All tensors have its `rows` as their problems."""

    def __init__(self, chunks: Chunks, rows: np.ndarray, table: Table) -> None:
        batch, system, room = chunks.batch, chunks.system, chunks.room
        self.batch, self.rows, self.most, self.device = batch, rows, chunks.most, batch.device
        self.table, self.costs, self.items = table, chunks.costs, batch.limits.items(rows)
        if batch.differences.scores is not None:
            scores = Constant(upload(batch.differences.scores[rows], self.device))
            self.table = Weighted([(1.0, table), (1.0, scores)], batch.term.dtype)
        self.closed = upload(~batch.differences.allowed[rows], self.device)[:, None]  # [problems, 1, items]
        self.budgets = batch.limits.budgets(rows)
        funds = system.capacities_of(self.budgets)
        self.masks = masks_of(system, NOTHING, room, self.items, funds, self.device)
        self.needs = Needs(system, room, self.items, self.device) if room.is_short else None
        if chunks.reserves:
            self.masks.append(Reserved(system, room, self.items, funds, self._reserves(), self.device))

    @staticmethod
    def of(chunks: Chunks, rows: np.ndarray) -> "Chunk | None":
        batch, items = chunks.batch, chunks.batch.differences.items
        if items is None:
            table = chunks.shared_table
        else:
            scope = Scope(upload(batch.limits.items(rows), batch.device), upload(items[rows] != PADDING, batch.device))
            table = batch.term.tabulate(scope)
        return None if table is None else Chunk(chunks, rows, table)

    @cached_property
    def relative_cost(self) -> torch.Tensor:
        """`[problems, 1, items]`."""
        costs = relative_cost(self.batch.system.costs[self.items], self.budgets[:, None])
        return upload(costs, self.device)[:, None]

    def start(self, plan: Plan, lanes: int) -> Sweep:
        """The plan's `closed` is copied."""
        closed = plan.closed.expand(len(self.rows), lanes, -1).clone(memory_format=torch.contiguous_format)
        return Sweep(self.table.start(len(self.rows), lanes), self.masks, self.needs, plan._replace(closed=closed))

    def follow(self, plan: Plan, lanes: int, *, weighs_harm: bool = False) -> Outcome:
        sweep, shape = self.start(plan, lanes), (len(self.rows), lanes, self.most)
        trail = Trail(
            torch.full(shape, -1, device=self.device), torch.zeros(shape, dtype=torch.float64, device=self.device)
        )
        short = torch.zeros(shape[:2], dtype=torch.bool, device=self.device)
        harm = trail.gains.new_zeros(shape[:2])
        live, done = torch.arange(lanes, device=self.device), 0
        early = lanes > 1 and is_heavy(self.costs, sweep.plan.closed.numel(), self.device)
        for count in stretches(self.most, looks_early=early):
            more, steps = sweep.advance(repeat(None, count)), slice(done, done := done + count)
            trail.picks[:, live, steps], trail.gains[:, live, steps] = more
            self.batch.meter.effort.sweeps(self.costs, count, len(self.rows) * len(live), self.items.shape[1])
            if self.needs is not None:
                short[:, live] = self.needs.short()
            if weighs_harm:
                losses = sweep.current_table().least_losses() + torch.zeros_like(sweep.plan.closed, dtype=harm.dtype)
                harm[:, live] = -sum_over(losses.clamp_(max=0), trail.picks[:, live])
            if done < self.most:
                going = (more.picks[:, :, -1] >= 0).any(0).nonzero()[:, 0]  # the one host synchronisation of a stretch
                if not len(going):
                    break
                if len(going) < len(live):
                    sweep.keep(going)
                    live = live[going]
        return Outcome(trail, trail.gains.sum(2).masked_fill_(short, -torch.inf), harm)

    def _reserves(self) -> np.ndarray:
        limits, found = self.batch.limits, []
        for row in self.rows.tolist():
            with naming(row):
                own = require_completion(limits.system_of(row), NOTHING, np.flatnonzero(limits.candidates(row)))
            found.append(self.batch.differences.places(row)[own])
        longest = max(map(len, found))
        return np.array([np.pad(places, (0, longest - len(places)), constant_values=PADDING) for places in found])
