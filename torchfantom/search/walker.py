"""One walk on a site, as Python drives it."""

import math
from typing import NamedTuple

import numpy as np

from torchfantom.kernels.moves import listed
from torchfantom.kernels.moves.board import new_board
from torchfantom.kernels.structs import address_of
from torchfantom.runtime.device import download
from torchfantom.search import loops, state
from torchfantom.search.site import Site

BREADTH, ALL_RIVALS = 6, 2**31  # random rivals for each newcomer: usually, and to miss no move
SLICE_STEPS = 4_000_000  # of compiled work, between looks at the clock and for a Ctrl-C
_NOISE_DRAWS = 4096
_NOISE = -np.log((np.arange(_NOISE_DRAWS) + 0.5) / _NOISE_DRAWS)  # the exponential distribution's quantiles
_LEAST_TOLL = 3e-3  # of a typical one, so that a toll can soon rise again
_PROHIBITIVE = 1e4  # times what an item adds
_NEWCOMERS = 32  # a power of two
_NO_ORACLE = np.empty((0, 0), bool)
_ORACLE_CALLS = 6
_ORACLE_ENTRIES = 2**24  # the most that one call of an oracle is handed


class Scan(NamedTuple):
    """Each item's best move."""

    scores: np.ndarray  # above 0 if the move is an improvement
    changes: np.ndarray  # of the objective
    rivals: np.ndarray  # the member that it replaces, or NONE


class Walker:
    """It starts at the `chosen` items, where its value is 0. Its work is counted when it `report`s."""

    def __init__(self, site: Site, chosen: np.ndarray, random: np.random.Generator) -> None:
        self.site, count = site, len(site.items)
        self.board = new_board(count)
        self._tables = [kernel.new_table() for _, kernel in site.fused]
        self._lists = (
            listed.Table(margins=np.zeros(count), swaps=np.zeros((0, 0)), place=np.zeros(count, np.int64))
            if site.listed
            else None
        )
        self.walk = self._new_walk(int(random.integers(2**63)))
        self.reported_steps = self.reported_moves = 0
        self.searched = False  # whether a tabu search has started from its first set
        self.flip(np.searchsorted(site.items, chosen), 0.0)

    @property
    def chosen(self) -> np.ndarray:
        return self.board.chosen

    @property
    def items(self) -> np.ndarray:
        """The set, by the problem's numbers."""
        return self.site.items[self.chosen]

    def forget_record(self) -> None:
        """The record is −∞ until the walk is next at a feasible set."""
        self.walk.record = -math.inf
        self.adjust_tolls(0.0)

    def set_tolls(self, tolls: np.ndarray, typical: float) -> None:
        self.walk.least_toll = _LEAST_TOLL * typical
        self.walk.tolls[:] = np.maximum(tolls, self.walk.least_toll)
        self.adjust_tolls(0.0)

    def set_forfeit(self, stake: float) -> None:
        """Under one partition, swaps lead from any feasible set to any other, so no minimum need ever be missed."""
        system = self.site.problem.system
        prohibitive = system.is_partition and system.is_linear
        self.walk.forfeit = stake * (_PROHIBITIVE if prohibitive else 1)
        self.walk.least_forfeit = self.walk.forfeit * (1 if prohibitive else _LEAST_TOLL)

    def adjust_tolls(self, step: float) -> None:
        loops.adjust_tolls(self.walk.address, step)

    def go_to(self, chosen: np.ndarray) -> None:
        """For a compiled site. Members leave first, so that no group overflows."""
        self.flip(np.r_[np.flatnonzero(self.chosen & ~chosen), np.flatnonzero(chosen & ~self.chosen)], math.nan)

    def flip(self, items: np.ndarray, change: float) -> None:
        loops.flip_all(self.walk.address, items, change)
        self.walk.quiet = 0
        if self._lists is not None:
            self._list_prices(self._lists)
        if self.site.problem.system.oracles:
            self._consult_oracles()

    def sweep(self, items: np.ndarray, steps: float, heat: float, breadth: int, slack: float) -> None:
        walk = self.walk
        walk.heat, walk.breadth, walk.crosses, walk.slack = heat, breadth, heat > 0, slack
        loops.sweep(walk.address, items, int(steps))

    def scan(self, items: np.ndarray, breadth: int, slack: float, *, crosses: bool, stop: float = math.inf) -> Scan:
        """Items that are not reached before the work reaches `stop`, or time runs out, have no move."""
        walk, meter, done = self.walk, self.site.problem.meter, 0
        walk.heat, walk.breadth, walk.crosses, walk.slack = 0.0, breadth, crosses, slack
        found = Scan(np.full(len(items), -np.inf), np.zeros(len(items)), np.full(len(items), state.NONE))
        while done < len(items) and not (done and (meter.effort.spent > stop or meter.expired)):
            done += loops.scan(walk.address, items[done:], SLICE_STEPS, *(column[done:] for column in found))
            self.report()
        return found

    def report(self) -> None:
        moves, steps = self.walk.priced, self.board.steps
        self.site.problem.meter.effort.moves(moves - self.reported_moves, steps - self.reported_steps)
        self.reported_moves, self.reported_steps = moves, steps
        self.site.problem.meter.pulse()

    def _new_walk(self, seed: int) -> state.Walk:
        site, count = self.site, len(self.site.items)
        terms = [
            (weight, kernel.operate, table) for (weight, kernel), table in zip(site.fused, self._tables, strict=True)
        ]
        if self._lists is not None:
            terms.append((1.0, listed.operate, self._lists))
        starts, groups = site.member.indptr.astype(np.int64), site.member.indices.astype(np.int64)
        return state.Walk(
            board=self.board,
            board_address=self.board.address,
            scores=site.scores,
            kernels=np.array([address_of(operate) for _, operate, _ in terms], np.int64),
            tables=np.array([table.address for _, _, table in terms], np.int64),
            weights=np.array([weight for weight, _, _ in terms], np.float64),
            most=site.most,
            starts=starts,
            groups=groups,
            holders=np.repeat(np.arange(count), np.diff(starts)),
            first_seats=np.concatenate([[0], site.slots.cumsum()]),
            seated=np.zeros_like(site.slots),
            seats=np.zeros(site.slots.sum(), np.int64),
            seat_of=np.zeros_like(groups),
            rents=np.zeros(count + 1),
            costs=site.costs,
            spare=np.ones(len(site.dear)),
            tolls=np.ones(len(site.dear)),
            least_toll=1.0,
            has_minimums=bool(site.least or site.needs.any()),
            least=site.least,
            needs=site.needs,
            missing=site.least + int(site.needs.sum()),
            first_clashing=site.clashing.indptr.astype(np.int64),
            clashing=site.clashing.indices.astype(np.int64),
            clashes=2 * site.kept_out.astype(np.int64),
            culprits=np.zeros(count, np.int64),
            allowed=_NO_ORACLE,
            barred=np.zeros(count, bool),
            places=np.zeros(count, np.int64),
            changes=np.zeros(count),
            newcomers=np.full(_NEWCOMERS, state.NONE),
            weakest=state.NONE,
            noise=_NOISE,
            random=seed | 1,
            wakes=np.zeros(count, np.int64),
            record=-math.inf,
            best=np.zeros(count, bool),
            journal=np.zeros(count, np.int64),
        )

    def _list_prices(self, lists: listed.Table) -> None:
        site, inside = self.site, self.chosen
        members, others = site.items[inside], site.items[~inside]
        margins, swaps = np.zeros(len(inside)), np.zeros((len(others), len(members)))
        for weight, part in site.listed:
            # The downloads are host synchronisations: the next move depends on them.
            gains, losses, table = part.exchange(np.r_[members, site.fixed], others, site.problem.meter)
            margins[~inside] += weight * download(gains)
            margins[inside] += weight * download(losses[: len(members)])
            swaps += weight * download(table[:, : len(members)])
        site.problem.meter.effort.tensors(calls=4 * len(site.listed), entries=swaps.size * len(site.listed), passes=2)
        lists.margins, lists.swaps = margins, swaps
        lists.place = np.where(inside, inside.cumsum(), (~inside).cumsum()) - 1

    def _consult_oracles(self) -> None:
        site, system = self.site, self.site.problem.system
        members = site.items[self.board.members[: self.board.size]]
        allowed = np.empty((len(members) + 1, len(site.items)), bool)
        whole = np.zeros(system.n, bool)
        whole[site.fixed] = whole[members] = True
        step = max(_ORACLE_ENTRIES // system.n, 1)
        for start in range(0, len(allowed), step):
            sets = np.tile(whole, (len(allowed[start : start + step]), 1))
            left_out = members[start : start + step]
            sets[np.arange(len(left_out)), left_out] = False
            allowed[start : start + step] = system.oracles_allow(sets)[:, site.items]
            site.problem.meter.effort.tensors(calls=_ORACLE_CALLS, entries=sets.size)
        self.walk.allowed = allowed
