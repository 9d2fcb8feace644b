"""Lazy greedy as a tensor program over `[lanes, pool]`, on any device.

Every lane keeps a bound on each item's gain, which is the gain as it was last computed. A step masks the bounds,
refreshes the `width` highest that are stale, and picks the best item if its gain is fresh. Otherwise that lane idles.
Shapes are fixed and nothing is read back. Now and then the host drops the lanes that are done, and adapts the width.
"""

import numpy as np
import torch

from torchfantom.engine.live import Live
from torchfantom.engine.problem import Pool
from torchfantom.engine.runs import Paths, Runs
from torchfantom.rules.driving import AllTrackers
from torchfantom.runtime.device import upload
from torchfantom.terms.contract import Lanes
from torchfantom.terms.driving import NOT_FINITE, PADDING, Driver, replay

BYTES_PER_ITEM = 80  # of a lane: a bound, a score, and the masks and temporaries between them
_STEPS_PER_LOOK = 12
_FIRST_STEPS = 4  # most of FANTOM's thresholds are too high for more steps than this
_FIRST_PART = 8  # the first width is one in so many of the pool
_LEAST_WIDTH, _MOST_FIRST_WIDTH = 8, 2048
_MANY_IDLE, _FEW_IDLE = 0.5, 0.25  # shares of the steps, at which the width is doubled or halved
_FRONT_PART, _LEAST_FRONT = 64, 1024  # a front is at least one in so many of the pool, and so many items
_WHOLE_POOL = 4  # fronts: a pool that is no larger is kept whole
_FOLLOWING, _COMPLETING = 2, 1  # phases: a lane follows its script, or completes its set. In between it is 0


class TensorLoop:
    def __init__(self, pool: Pool, runs: Runs) -> None:
        term = pool.problem.term
        device = pool.problem.term.device
        base = pool.base.items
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
        self.live = self.whole = Live.at_the_start(pool, runs)  # the second lags behind, once they differ
        self.had_items = torch.zeros_like(self.whole.lanes)  # [all lanes]: 1 if its front, when made, had any to take
        # Each lane's picks and their gains. One that takes nothing writes padding behind its last.
        self.picks = self.items.new_full((len(problems), pool.most + 1), PADDING)
        self.gains = torch.zeros_like(self.picks, dtype=torch.float64)
        self.rise = self.gains.new_zeros(())  # the most by which a gain grew; infinite if one was not finite

    def step(self, width: int) -> torch.Tensor:
        """Return a bool `[lanes]`: those that may have more to do with their front."""
        live = self.live
        masks = self._masks(live)
        stale = _scores(live, *masks)[0].masked_fill(live.refreshed_at == live.sizes[:, None], -torch.inf)
        self._refresh(stale, width)
        scores, phase = _scores(live, *masks)
        score, positions = scores.max(1, keepdim=True)  # the first of equal maxima, on every device
        places = live.places_of(positions)[:, 0]
        may_pick = live.may_pick(score[:, 0], places, phase)
        self._add(positions, places, may_pick & (live.refreshed_at.gather(1, positions)[:, 0] == live.sizes))
        return may_pick

    def regroup(self, kept: np.ndarray, renewed: np.ndarray, front: int) -> None:
        """Go on with the live lanes at these positions, in this order. The `renewed` get new fronts of this size."""
        before, device = self.live, self.items.device
        if len(renewed):
            if before is not self.whole:
                self.whole.take_in(before)
            fresh = self.whole.only(before.lanes[upload(renewed, device)])
            self.had_items[fresh.lanes] = 0
            if front < len(self.items):
                scores, phase = _scores(fresh, *self._masks(fresh))
                self.had_items[fresh.lanes] = (scores.amax(1) > -torch.inf).long()
                fresh = fresh.front(scores, phase, front)
            self.live = before.only(upload(kept, device)).followed_by(fresh) if len(kept) else fresh
        elif len(kept) < len(before.lanes):
            self.live = before.only(upload(kept, device))

    def _masks(self, live: Live) -> tuple[torch.Tensor, torch.Tensor | None]:
        """`[lanes, front]`: the items that the rules allow, and those that a minimum needs."""
        is_allowed = self.tracker.allows(live.lanes, live.places) & (live.sizes < self.most)[:, None]
        return is_allowed, self.tracker.needs(live.lanes, live.places)

    def _refresh(self, stale: torch.Tensor, width: int) -> None:
        """Compute the gains of the highest `stale` scores. Among equals, `topk` might miss the first."""
        live = self.live
        highest, first = stale.max(1, keepdim=True)
        stale.scatter_(1, first, torch.where(highest > -torch.inf, torch.inf, highest))
        scores, positions = stale.topk(width, sorted=False)
        is_asked, before = scores > -torch.inf, live.bounds.gather(1, positions)
        places = live.places_of(positions)
        gains = torch.where(is_asked, self._gains(places, is_asked), before)
        rises = torch.where(gains.isfinite(), gains - before, torch.inf)
        self.rise = torch.maximum(self.rise, torch.where(is_asked, rises, 0).amax())
        live.bounds.scatter_(1, positions, gains)
        _write(live.refreshed_at, positions, is_asked, live.sizes[:, None].int())
        if (is_confirmed := self.tracker.confirms(live.lanes, places)) is not None:
            _write(live.refused, positions, is_asked, ~is_confirmed)

    def _gains(self, places: torch.Tensor, is_asked: torch.Tensor) -> torch.Tensor:
        lanes, items = self.live.lanes[:, None].expand_as(places), self.items[places]
        if not self.calls_user:
            return self.state.gains(lanes.flatten(), items.flatten()).view_as(places).double()
        gains, pairs = torch.zeros_like(places, dtype=torch.float64), is_asked.nonzero(as_tuple=True)
        if len(pairs[0]):  # a host synchronisation: the user's code is never asked for the gain of a member
            gains[pairs] = self.state.gains(lanes[pairs], items[pairs]).double()
        return gains

    def _add(self, positions: torch.Tensor, places: torch.Tensor, took: torch.Tensor) -> None:
        live, items = self.live, self.items[places]
        self.picks[live.lanes, live.sizes] = torch.where(took, items, PADDING)
        self.gains[live.lanes, live.sizes] = torch.where(took, live.bounds.gather(1, positions)[:, 0], 0)
        _write(live.bounds, positions, took[:, None], -torch.inf)
        live.sizes.add_(took)
        self.state.add(live.lanes, items, took)
        self.tracker.add(live.lanes, places, took)


def _scores(live: Live, is_allowed: torch.Tensor, is_needed: torch.Tensor | None) -> tuple[torch.Tensor, torch.Tensor]:
    """`[lanes, front]` by the bounds, with −∞ for the items that a lane does not take now; and each lane's phase."""
    scores, phase = live.bounds, torch.zeros_like(live.sizes)
    is_useful = is_allowed & (live.bounds > 0)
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
        phase.masked_fill_(is_completing[:, 0], _COMPLETING)
        scores = torch.where(is_completing, live.bounds, scores)
        is_wanted = torch.where(is_completing, is_needed, is_wanted)
        is_useful = is_useful | is_needed
    if live.ranks is not None:
        is_scripted = is_useful & (live.ranks > 0)
        follows_script = is_scripted.any(1, keepdim=True)
        phase.masked_fill_(follows_script[:, 0], _FOLLOWING)
        scores = torch.where(follows_script, live.ranks, scores)
        is_wanted = torch.where(follows_script, is_scripted, is_wanted)
    return torch.where(is_wanted, scores, -torch.inf), phase


def follow(pool: Pool, runs: Runs) -> Paths:
    term = pool.problem.term
    meter = pool.problem.meter
    count = len(pool.items)
    loop, steps = TensorLoop(pool, runs), _FIRST_STEPS
    width = min(max(count // _FIRST_PART, _LEAST_WIDTH), _MOST_FIRST_WIDTH)
    sizes = np.zeros(len(runs.kinds), np.int64)
    is_left = is_going = np.ones(len(sizes), bool)
    with meter.bar("choosing", None, "gains") as advance:
        while is_left.any() and not meter.expired:
            width = min(width, count, max(term.costs.stride(term.device) // int(is_left.sum()), 1))
            front = _front_size(count, width)
            keeps_front = is_going & (front == loop.live.bounds.shape[1])
            kept, renewed = np.flatnonzero(is_left & keeps_front), np.flatnonzero(is_left & ~keeps_front)
            loop.regroup(kept, renewed, front)
            before = sizes[np.concatenate([kept, renewed])]
            steps = min(steps, pool.most - int(before.min()) + 1)
            for step in range(steps):
                may_go_on = loop.step(width)
                meter.effort.greedy(term.costs, len(before) * width, len(before), len(pool.base.items) + before[0])
                if meter.expired:
                    steps = step + 1
                    break
            advance(steps * len(before) * width)
            # The one host synchronisation of a look: how far the lanes have got, and which are done.
            report = torch.stack([loop.live.sizes, may_go_on.long(), loop.had_items[loop.live.lanes]])
            sizes, going, had_items = report.numpy(force=True)
            is_left = (going | had_items > 0) & (sizes < pool.most)
            is_going = is_left & (going > 0)
            if is_going.any():
                width = _adapted(width, 1 - (sizes - before)[is_going].mean() / steps)
            elif is_left.any() and (sizes == before).all():  # the fronts were used up without a pick
                width *= 2
            steps = _STEPS_PER_LOOK
    return _outcome(loop, pool, runs)


def _front_size(pool: int, width: int) -> int:
    """It holds as many items as are refreshed from one look to the next."""
    size = max(_STEPS_PER_LOOK * width, pool // _FRONT_PART, _LEAST_FRONT)
    return size if _WHOLE_POOL * size < pool else pool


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


def _write(table: torch.Tensor, positions: torch.Tensor, where: torch.Tensor, new: torch.Tensor | float) -> None:
    table.scatter_(1, positions, torch.where(where, new, table.gather(1, positions)))
