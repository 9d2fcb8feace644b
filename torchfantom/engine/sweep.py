"""The sweep engine: greedy as a tensor program over `[problems, lanes, items]`.

A step takes all gains at once, the rules' masks, the threshold test, an argmax and an update. It reads nothing back
from the device, so a lane that is done goes on making picks, which do not count.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import torch

from torchfantom.engine.runs import FREE
from torchfantom.rules.masks import Mask
from torchfantom.rules.minimums import Needs
from torchfantom.terms.contract import Table

_STRETCH = 16  # steps between looks at which lanes are done
_FIRST_STRETCH = 2  # most of FANTOM's thresholds are too high for more steps than this
_BYTES_PER_GAIN = 40  # the gain, its score, and the masks and temporaries between them


class Plan(NamedTuple):
    """What `Run` says of each lane. All broadcast to `[problems, lanes, items]`, and `None` is plain greedy's."""

    closed: torch.Tensor  # bool: the items that it may not choose
    least_gains: torch.Tensor | None = None  # threshold · cost
    scales: torch.Tensor | None = None  # cost^exponent
    charges: torch.Tensor | None = None  # price · cost
    ranks: torch.Tensor | None = None  # above 0 for scripted items, the first highest

    def only(self, lanes: torch.Tensor) -> "Plan":
        """For these of several lanes."""
        kept = (part if part is None or part.shape[1] == 1 else part.index_select(1, lanes) for part in self[1:])
        return Plan(self.closed.index_select(1, lanes), *kept)

    @staticmethod
    def scales_of(costs: torch.Tensor, exponents: torch.Tensor | float) -> torch.Tensor:
        return costs.clamp(min=FREE) ** exponents


class Trail(NamedTuple):
    """Each is `[problems, lanes, steps]`."""

    picks: torch.Tensor  # −1 from where a lane is done
    gains: torch.Tensor  # float64; 0 likewise


class Sweep:
    def __init__(self, table: Table, masks: Sequence[Mask], needs: Needs | None, plan: Plan) -> None:
        """The plan's `closed` has the full shape, and is changed. The table has been started."""
        self.table, self.masks, self.needs, self.plan = table, masks, needs, plan
        self.newest: tuple[torch.Tensor, torch.Tensor] | None = None
        self.is_plain = needs is None and all(part is None for part in plan[1:])
        # As tensors, these spare each call the making of one.
        self.never = plan.closed.new_full((), -torch.inf, dtype=torch.float32)
        self.too_little = self.never.new_zeros(()) if self.is_plain else self.never  # for a gain that is taken
        self.counters: list[Mask | Needs] = [*masks, needs] if needs else [*masks]
        for counter in self.counters:
            counter.start(*plan.closed.shape[:2])

    def current_table(self) -> Table:
        """The table learns of a step's picks only when it is next needed, which after the last step it seldom is."""
        if self.newest is not None:
            self.table.add(*self.newest)
            self.newest = None
        return self.table

    def refused(self) -> torch.Tensor:
        """Bool `[problems, lanes, items]`."""
        closed = self.plan.closed
        for mask in self.masks:
            closed = closed | mask.refused()
        return closed

    def step(self) -> tuple[torch.Tensor, torch.Tensor]:
        """Each lane's pick and its gain, `[problems, lanes, 1]`. The gain is −∞ if it has none, or up to 0 if plain."""
        closed, gains = self.refused(), self.current_table().gains()
        if self.is_plain:
            gain, picks = torch.where(closed, self.never, gains).max(2, keepdim=True)
        else:
            score, picks = self._scores(gains, ~closed).max(2, keepdim=True)
            gain = torch.where(score > self.never, gains.expand_as(closed).gather(2, picks), self.never)
        took = gain > self.too_little
        self.plan.closed.scatter_(2, picks, True)
        self.newest = picks, took
        if self.counters:
            self.plan.closed.logical_or_(~took)  # a lane that is done stays so
        for counter in self.counters:
            counter.add(picks, took)
        return picks, gain

    def advance(self, steps: Iterator[object]) -> Trail:
        """A step for each of `steps`, of which there is at least one."""
        picks, gains = (torch.cat(column, 2) for column in zip(*(self.step() for _ in steps), strict=True))
        done = (gains <= self.too_little).cumsum(2) > 0
        return Trail(picks.masked_fill_(done, -1), gains.double().masked_fill_(done, 0))

    def keep(self, lanes: torch.Tensor) -> None:
        """Go on with only these lanes."""
        self.plan = self.plan.only(lanes)
        self.current_table().keep(lanes)
        for counter in self.counters:
            counter.keep(lanes)

    def _scores(self, gains: torch.Tensor, is_open: torch.Tensor) -> torch.Tensor:
        """−∞ for the items that a lane does not take now."""
        plan, scores, useful = self.plan, gains, is_open & (gains > 0)
        wanted = useful if plan.least_gains is None else useful & (gains >= plan.least_gains)
        if plan.scales is not None:
            scores = scores / plan.scales
        if plan.charges is not None:
            scores = scores - plan.charges
        if self.needs is not None:
            needed, completing = is_open & self.needs.needed(), ~wanted.any(2, keepdim=True)
            scores, wanted = torch.where(completing, gains, scores), torch.where(completing, needed, wanted)
            useful = useful | needed
        if plan.ranks is not None:
            scripted = useful & (plan.ranks > 0)
            follows = scripted.any(2, keepdim=True)
            scores, wanted = torch.where(follows, plan.ranks, scores), torch.where(follows, scripted, wanted)
        return torch.where(wanted, scores, self.never)


def stretches(most: int, *, looks_early: bool) -> Iterator[int]:
    """The numbers of steps between looks. On average they are at least half of the usual one, if `most` is."""
    if looks_early and most >= _STRETCH:
        most -= _FIRST_STRETCH
        yield _FIRST_STRETCH
    while most:
        count = _STRETCH if 2 * most >= 3 * _STRETCH else most
        most -= count
        yield count


def lane_bytes(table: Table, masks: Sequence[Mask], items: int, most: int) -> int:
    return table.lane_bytes(most) + sum(mask.lane_bytes() for mask in masks) + _BYTES_PER_GAIN * (items + most)
