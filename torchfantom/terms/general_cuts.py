"""The cuts that hold for any submodular function: by single items, and Nemhauser and Wolsey's around a set.

Every computed number in a cut is moved to the safe side by the worst error that it can have.
"""

import numpy as np
import torch

from torchfantom.terms.contract import Cuts, Domain, Lanes, Term
from torchfantom.terms.driving import gains_of, host_state, replay

_PREFIXES = 4  # of the good set, around each of which there is a cut
_USER_NOISE = 32 * torch.finfo(torch.float32).eps  # of the largest value in sight, for each gain of the user's own code


def general_cuts(term: Term, domain: Domain, *, around_best: bool = True) -> Cuts:
    """The cut by single items comes first."""
    growth = _Growth(term, domain)
    cuts = [growth.cut(growth.singles, 0)]
    if around_best and len(domain.best) > len(domain.base):
        cuts += growth.cuts_around_best()
    return Cuts.join(cuts)


class _Growth:
    """One lane that grows from the base to the good set."""

    def __init__(self, term: Term, domain: Domain) -> None:
        self.term, self.domain = term, domain
        self.state = host_state(term, Lanes.of(1, len(domain.best)))
        self.held_gains = np.empty(0)  # of the lane's items, in order
        self._grow_to(len(domain.base))
        self.singles = self._gains()  # [pool]
        self.noise = 0.0
        if term.calls_user:
            largest = max(abs(term.empty), abs(term.value(domain.best)), np.abs(self.singles).max(initial=0))
            self.noise = _USER_NOISE * largest

    def cuts_around_best(self) -> list[Cuts]:
        term = self.term
        best = self.domain.best
        fixed = len(self.domain.base)
        added = best[fixed:]
        place = np.searchsorted(self.domain.items, added)
        least = np.zeros(len(added)) if term.monotone else self._lower(term.least_gains(added), term.n)
        cuts = []
        if np.isfinite(least).all():
            # Items outside S add at most their gain over S, and leaving one out of S loses at least its least gain.
            for count in np.unique(np.linspace(0, len(added), _PREFIXES + 1).astype(int)[1:]):
                self._grow_to(fixed + count)
                cuts.append(self.cut(self._gains(), fixed + count, place[:count], least[:count]))
        if not term.monotone:
            # Items outside S add at most their worth alone, and leaving one out of S loses what it adds to the rest.
            self._grow_to(len(best))
            losses = self._lower(term.losses(best)[fixed:], len(best))
            cuts.append(self.cut(self.singles, fixed, place, losses))
        return cuts

    def cut(
        self, gains: np.ndarray, size: int, place: np.ndarray | None = None, losses: np.ndarray | None = None
    ) -> Cuts:
        """The cut at the lane's set, from `gains` over `size` items and lower bounds on its own items' `losses`."""
        fixed, held = len(self.domain.base), self.held_gains
        once = self.term.rounding(fixed + self.domain.most).once
        offset = self.term.empty + (held + self._error(held, len(held))).sum() + once
        slopes = gains + self._error(gains, max(size, fixed))
        if losses is not None:
            slopes[place] = losses
            offset -= losses.sum()
        return Cuts.one(offset, slopes)

    def _grow_to(self, size: int) -> None:
        more = self.domain.best[len(self.held_gains) : size]
        self.held_gains = np.concatenate([self.held_gains, replay(self.state, more)])
        self.domain.meter.effort.replay(self.term.costs, len(more))

    def _gains(self) -> np.ndarray:
        """The pool's gains over the lane's set, and 0 for its own items."""
        items, held = self.domain.items, self.domain.best[: len(self.held_gains)]
        outside, gains = ~np.isin(items, held), np.zeros(len(items))
        gains[outside] = gains_of(self.term, self.state if len(held) else None, items[outside], self.domain.meter)
        return gains

    def _lower(self, gains: np.ndarray, size: int) -> np.ndarray:
        return gains - self._error(gains, size) if np.isfinite(gains).all() else gains

    def _error(self, gains: np.ndarray, size: int) -> np.ndarray:
        rounding = self.term.rounding(size)
        return rounding.relative * np.abs(gains) + rounding.each + self.noise
