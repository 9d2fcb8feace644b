"""Lazy greedy as a tensor program over `[lanes, pool]`, on any device.

Every lane keeps a bound on each item's gain, which is the gain as it was last computed. A step masks the bounds,
refreshes the `width` highest that are stale, and picks the best item if its gain is fresh. Otherwise that lane idles.
Shapes are fixed and nothing is read back. Now and then the host drops the lanes that are done, and adapts the width.
"""

from typing import NamedTuple

import numpy as np
import torch

from torchfantom.engine.problem import Pool
from torchfantom.engine.runs import FREE, PADDING, Paths, Runs
from torchfantom.rules.driving import AllTrackers
from torchfantom.runtime.device import upload
from torchfantom.terms.contract import Lanes
from torchfantom.terms.driving import NOT_FINITE, Driver, replay

BYTES_PER_ITEM = 64  # of a lane: a bound, a score, and the masks and temporaries between them
_STEPS_PER_LOOK = 12
_FIRST_STEPS = 4  # most of FANTOM's thresholds are too high for more steps than this
_FIRST_PART, _LEAST_WIDTH = 8, 8  # the first width is one in so many of the pool
_MANY_IDLE, _FEW_IDLE = 0.5, 0.25  # shares of the steps, at which the width is doubled or halved


class Live(NamedTuple):
    """The lanes that are not done. The first axis of each is the lane, or has length 1 if all are alike."""

    lanes: torch.Tensor  # [lanes]: their numbers, by which the term and the rules know them
    sizes: torch.Tensor  # [lanes]
    bounds: torch.Tensor  # [lanes, pool] float64; −∞ for an item that is chosen, banned or not a candidate
    refreshed_at: torch.Tensor  # [lanes, pool]: the size of the set when each bound was computed
    refused: torch.Tensor  # [lanes, pool]: whether the rules then failed to confirm the item
    # The rest is what `Runs` says of them. `None` is plain greedy's.
    least_gains: torch.Tensor | None  # threshold · cost
    scales: torch.Tensor | None  # cost^exponent
    charges: torch.Tensor | None  # price · cost
    ranks: torch.Tensor | None  # above 0 for scripted items, the first highest

    def only(self, kept: torch.Tensor) -> "Live":
        return Live._make(part if part is None or len(part) == 1 else part[kept] for part in self)


class TensorLoop:
    def __init__(self, pool: Pool, runs: Runs) -> None:
        term, device, base = pool.problem.term, pool.problem.term.device, pool.base.items
        problems = runs.problems[runs.kinds]
        driver = Driver(term, Lanes(problems, len(base) + pool.most))
        if len(base):
            replay(driver, base, record=False)
            driver.fork(np.arange(1, len(problems)), 0)
        self.state = driver.state
        self.tracker = AllTrackers(pool.rules, pool.start(problems), device)
        self.calls_user = term.calls_user
        self.items = upload(pool.items, device)
        self.most = pool.most
        self.live = _at_the_start(pool, runs)
        # Each lane's picks and their gains. One that takes nothing writes padding behind its last.
        self.picks = self.items.new_full((len(problems), pool.most + 1), PADDING)
        self.gains = torch.zeros_like(self.picks, dtype=torch.float64)
        self.rise = self.gains.new_zeros(())  # the most by which a gain grew; infinite if one was not finite

    def step(self, width: int) -> torch.Tensor:
        """Return a bool `[lanes]`: those that may have more to do."""
        live = self.live
        is_allowed = self.tracker.allows(live.lanes) & (live.sizes < self.most)[:, None]
        is_needed = self.tracker.needs(live.lanes)
        stale = self._scores(is_allowed, is_needed).masked_fill(live.refreshed_at == live.sizes[:, None], -torch.inf)
        self._refresh(stale, width)
        score, places = self._scores(is_allowed, is_needed).max(1)  # the first of equal maxima, on every device
        took = (score > -torch.inf) & (_at(live.refreshed_at, places) == live.sizes)
        self._add(places, took)
        return score > -torch.inf

    def _scores(self, is_allowed: torch.Tensor, is_needed: torch.Tensor | None) -> torch.Tensor:
        """`[lanes, pool]`, by the bounds. They are −∞ for the items that a lane does not take now."""
        live = self.live
        scores, is_useful = live.bounds, is_allowed & (live.bounds > 0)
        if is_needed is not None:
            is_useful = is_useful & ~live.refused
        is_wanted = is_useful if live.least_gains is None else is_useful & (live.bounds >= live.least_gains)
        if live.scales is not None:
            scores = scores / live.scales
        if live.charges is not None:
            scores = scores - live.charges
        if is_needed is not None:  # an item that was refused gets another chance with each new member
            is_refused = live.refused & (live.refreshed_at == live.sizes[:, None])
            is_needed = is_needed & is_allowed & ~is_refused & (live.bounds > -torch.inf)
            is_completing = ~is_wanted.any(1, keepdim=True)
            scores = torch.where(is_completing, live.bounds, scores)
            is_wanted = torch.where(is_completing, is_needed, is_wanted)
            is_useful = is_useful | is_needed
        if live.ranks is not None:
            is_scripted = is_useful & (live.ranks > 0)
            follows_script = is_scripted.any(1, keepdim=True)
            scores = torch.where(follows_script, live.ranks, scores)
            is_wanted = torch.where(follows_script, is_scripted, is_wanted)
        return torch.where(is_wanted, scores, -torch.inf)

    def _refresh(self, stale: torch.Tensor, width: int) -> None:
        """Compute the gains of the highest `stale` scores. Among equals, `topk` might miss the first."""
        live = self.live
        highest, first = stale.max(1, keepdim=True)
        scores, places = stale.scatter_(1, first, torch.where(highest > -torch.inf, torch.inf, highest)).topk(width)
        is_asked, before = scores > -torch.inf, live.bounds.gather(1, places)
        gains = torch.where(is_asked, self._gains(places, is_asked), before)
        rises = torch.where(gains.isfinite(), gains - before, torch.inf)
        self.rise = torch.maximum(self.rise, torch.where(is_asked, rises, 0).amax())
        live.bounds.scatter_(1, places, gains)
        _write(live.refreshed_at, places, is_asked, live.sizes[:, None].int())
        if (is_confirmed := self.tracker.confirms(live.lanes, places)) is not None:
            _write(live.refused, places, is_asked, ~is_confirmed)

    def _gains(self, places: torch.Tensor, is_asked: torch.Tensor) -> torch.Tensor:
        lanes, items = self.live.lanes[:, None].expand_as(places), self.items[places]
        if not self.calls_user:
            return self.state.gains(lanes.flatten(), items.flatten()).view_as(places).double()
        gains, pairs = torch.zeros_like(places, dtype=torch.float64), is_asked.nonzero(as_tuple=True)
        if len(pairs[0]):  # a host synchronisation: the user's code is never asked for the gain of a member
            gains[pairs] = self.state.gains(lanes[pairs], items[pairs]).double()
        return gains

    def _add(self, places: torch.Tensor, took: torch.Tensor) -> None:
        live, items = self.live, self.items[places]
        self.picks[live.lanes, live.sizes] = torch.where(took, items, PADDING)
        self.gains[live.lanes, live.sizes] = torch.where(took, _at(live.bounds, places), 0)
        _write(live.bounds, places[:, None], took[:, None], -torch.inf)
        live.sizes.add_(took)
        self.state.add(live.lanes, items, took)
        self.tracker.add(live.lanes, places, took)


def follow(pool: Pool, runs: Runs) -> Paths:
    term, meter = pool.problem.term, pool.problem.meter
    loop, sizes = TensorLoop(pool, runs), np.zeros(len(runs.kinds), np.int64)
    width, steps = max(len(pool.items) // _FIRST_PART, _LEAST_WIDTH), _FIRST_STEPS
    with meter.bar("choosing", None, "gains") as advance:
        while len(sizes) and not meter.expired:
            width = min(width, len(pool.items), max(term.costs.stride(term.device) // len(sizes), 1))
            steps = min(steps, pool.most - int(sizes.min()) + 1)
            for step in range(steps):
                is_going = loop.step(width)
                meter.effort.greedy(term.costs, len(sizes) * width, len(sizes), len(pool.base.items) + sizes[0])
                if meter.expired:
                    steps = step + 1
                    break
            advance(steps * len(sizes) * width)
            # The one host synchronisation of a look: how far the lanes have got, and which are done.
            now, going = torch.stack([loop.live.sizes, is_going.long()]).numpy(force=True)
            going = np.flatnonzero(going & (now < pool.most))
            width = _adapted(width, 1 - (now - sizes)[going].mean() / steps) if len(going) else width
            if 0 < len(going) < len(sizes):
                loop.live = loop.live.only(upload(going, term.device))
            sizes, steps = now[going], _STEPS_PER_LOOK
    return _outcome(loop, pool, runs)


def _adapted(width: int, idle_share: float) -> int:
    if idle_share > _MANY_IDLE:
        return 2 * width
    return max(width // 2, _LEAST_WIDTH) if idle_share < _FEW_IDLE else width


def _outcome(loop: TensorLoop, pool: Pool, runs: Runs) -> Paths:
    is_short = loop.tracker.is_short(torch.arange(len(loop.picks), device=loop.picks.device))
    parts = loop.picks[:, :-1], loop.gains[:, :-1], is_short, loop.rise
    items, gains, short, rise = (part.numpy(force=True) for part in parts)  # host synchronisations
    if rise == np.inf:
        raise ValueError(NOT_FINITE)
    pool.problem.meter.rise = max(pool.problem.meter.rise, float(rise))
    is_new = np.append(True, (np.diff(runs.kinds) != 0) | (items[1:] != items[:-1]).any(1))
    return Paths(runs.problems[runs.kinds[is_new]], items[is_new], gains[is_new], short[is_new], is_new.cumsum() - 1)


def _at_the_start(pool: Pool, runs: Runs) -> Live:
    device, kinds = pool.problem.term.device, runs.kinds
    problems = upload(runs.problems[kinds], device)
    costs = upload(pool.costs, device)
    costs = costs if len(costs) == 1 else costs[problems]

    def for_lanes(numbers: np.ndarray) -> torch.Tensor | None:
        return upload(numbers, device)[:, None] if pool.problem.knapsacks and numbers.any() else None

    def ranks_of(table: np.ndarray) -> torch.Tensor:
        """`[lanes, pool]`: from the length of a row down for the places in it, and 0 for the others."""
        places = upload(table[kinds] + 1, device)  # the padding goes to a spare column
        order = torch.arange(table.shape[1], 0, -1, dtype=torch.float64, device=device).expand_as(places)
        return order.new_zeros(len(kinds), 1 + len(pool.items)).scatter_reduce_(1, places, order, "amax")[:, 1:]

    bounds = upload(pool.first_gains, device)[problems]
    if runs.banned.size:
        bounds.masked_fill_(ranks_of(runs.banned) > 0, -torch.inf)
    thresholds, exponents, prices = map(for_lanes, (runs.thresholds, runs.exponents[kinds], runs.prices[kinds]))
    return Live(
        lanes=torch.arange(len(kinds), device=device),
        sizes=torch.zeros_like(problems),
        bounds=bounds,
        refreshed_at=torch.full_like(bounds, -1, dtype=torch.int32),
        refused=torch.zeros_like(bounds, dtype=torch.bool),
        least_gains=None if thresholds is None else thresholds * costs,
        scales=None if exponents is None else costs.clamp(min=FREE) ** exponents,
        charges=None if prices is None else prices * costs,
        ranks=ranks_of(runs.scripts) if runs.scripts.size else None,
    )


def _at(table: torch.Tensor, places: torch.Tensor) -> torch.Tensor:
    return table.gather(1, places[:, None])[:, 0]


def _write(table: torch.Tensor, places: torch.Tensor, where: torch.Tensor, new: torch.Tensor | float) -> None:
    table.scatter_(1, places, torch.where(where, new, table.gather(1, places)))
