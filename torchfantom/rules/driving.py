"""Tracking several rules together: in tensors, for compiled code, or from the host."""

from collections.abc import Sequence
from functools import reduce
from operator import and_
from typing import TYPE_CHECKING, Protocol

import numpy as np
import torch

from torchfantom.kernels import compiled
from torchfantom.kernels.backlog import Backlog
from torchfantom.rules.contract import Rule, Start, Tracker
from torchfantom.runtime.device import CPU

if TYPE_CHECKING or compiled.LOADED:
    from torchfantom.rules import _track

_TESTED_AT_ONCE = 256


class AllTrackers(Tracker):
    """Only the last rule can have minimums."""

    def __init__(self, rules: Sequence[Rule], start: Start, device: torch.device) -> None:
        super().__init__()
        self.parts = [part for rule in rules if (part := rule.track(start, device))]

    def allows(self, lanes: torch.Tensor, places: torch.Tensor | None = None) -> torch.Tensor:
        if not self.parts:
            return super().allows(lanes)
        return reduce(and_, [part.allows(lanes, places) for part in self.parts])

    def confirms(self, lanes: torch.Tensor, places: torch.Tensor) -> torch.Tensor | None:
        verdicts = [part.confirms(lanes, places) for part in self.parts]
        given = [verdict for verdict in verdicts if verdict is not None]
        return reduce(and_, given) if given else None

    def add(self, lanes: torch.Tensor, places: torch.Tensor, took: torch.Tensor) -> None:
        for part in self.parts:
            part.add(lanes, places, took)

    def needs(self, lanes: torch.Tensor, places: torch.Tensor | None = None) -> torch.Tensor | None:
        return self.parts[-1].needs(lanes, places) if self.parts else None

    def is_short(self, lanes: torch.Tensor) -> torch.Tensor:
        return self.parts[-1].is_short(lanes) if self.parts else super().is_short(lanes)


class Masks(Backlog):
    """What a tracker in tensors allows each lane, for compiled code. It is up to date after `catch_up`."""

    def __init__(self, tracker: Tracker, lanes: int) -> None:
        super().__init__(tracker, CPU)
        self.tracker = tracker
        self.allowed = tracker.allows(torch.arange(lanes, device=CPU)).numpy().copy()  # [lanes, pool]

    def copy_later(self, child: int, parent: int) -> None:
        """A child may choose at once."""
        super().copy_later(child, parent)
        self.allowed[child] = self.allowed[parent]

    def catch_up(self) -> None:
        changed = np.array(list(self.item_for), np.int64)
        super().catch_up()
        if len(changed):
            self.allowed[changed] = self.tracker.allows(torch.from_numpy(changed)).numpy()


def compiled_tracker(rules: Sequence[Rule], start: Start) -> "_track.Tracker":
    """It calls back into tensors for the rules that have no compiled form."""
    parts = []
    for rule in rules:
        if part := rule.track_compiled(start):
            parts.append(part)
        elif tracker := rule.track(start, CPU):
            parts.append(_track.DelegatedTracker(Masks(tracker, len(start.problems))))
    return parts[0] if len(parts) == 1 else _track.AllTrackers(parts)


class HostTracker(Protocol):
    """One lane, driven from the host. `places` are not members. With `needed`, only what a minimum needs counts."""

    def admitted(self, places: np.ndarray, needed: bool = False) -> np.ndarray:
        """Bool `[places]`: those that may join."""

    def take(self, places: np.ndarray, most: int, needed: bool = False) -> np.ndarray:
        """Add each that may join, in order, until that has been `most`. Return their positions in `places`."""

    def misses_minimum(self) -> bool: ...


def host_tracker(rules: Sequence[Rule], start: Start) -> HostTracker:
    return compiled_tracker(rules, start) if compiled.IN_USE else _InTensors(AllTrackers(rules, start, CPU))


class _InTensors:
    def __init__(self, tracker: AllTrackers) -> None:
        self.tracker = tracker
        self.lane = torch.zeros(1, dtype=torch.int64, device=CPU)

    def admitted(self, places: np.ndarray, needed: bool = False) -> np.ndarray:
        asked = torch.from_numpy(np.ascontiguousarray(places))[None]
        verdicts = self.tracker.allows(self.lane, asked).expand_as(asked)
        if needed:
            needs = self.tracker.needs(self.lane, asked)
            verdicts = verdicts & (False if needs is None else needs)
        if len(places) and (confirmed := self.tracker.confirms(self.lane, asked)) is not None:
            verdicts = verdicts & confirmed
        return verdicts[0].numpy()

    def take(self, places: np.ndarray, most: int, needed: bool = False) -> np.ndarray:
        if not (self.tracker.parts or needed):
            return np.arange(min(most, len(places)))
        taken: list[int] = []
        while len(taken) < most and (position := self._next(places, taken[-1] + 1 if taken else 0, needed)) is not None:
            self.tracker.add(self.lane, self.lane + int(places[position]), self.lane == 0)
            taken.append(position)
        return np.array(taken, np.int64)

    def misses_minimum(self) -> bool:
        return bool(self.tracker.is_short(self.lane))

    def _next(self, places: np.ndarray, start: int, needed: bool) -> int | None:
        for first in range(start, len(places), _TESTED_AT_ONCE):
            if len(found := np.flatnonzero(self.admitted(places[first : first + _TESTED_AT_ONCE], needed))):
                return first + int(found[0])
        return None
