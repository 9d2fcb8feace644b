"""A plain sum of scores: Σ_{j∈S} score_j."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import torch

from torchfantom.inputs.precision import are_whole
from torchfantom.kernels import compiled
from torchfantom.kernels.cores import Core
from torchfantom.matrices.shortlists import Shortlists
from torchfantom.runtime.device import download, extremes, upload
from torchfantom.runtime.effort import TermCosts
from torchfantom.runtime.meter import Meter
from torchfantom.terms.contract import Domain, Lanes, Prices, Relaxation, Rounding, Term, TermState
from torchfantom.terms.defaults import GrownTerm
from torchfantom.terms.general_cuts import general_cuts

if TYPE_CHECKING or compiled.LOADED:
    from torchfantom.terms._grow import Gains
    from torchfantom.terms.modular._gains import ScoreGains

_EXACT = Rounding(0.0)
_COSTS = TermCosts(gain=1)


class Scores(GrownTerm):
    def __init__(
        self,
        scores: torch.Tensor,
        error: Rounding = _EXACT,
        are_integral: Callable[[np.ndarray], bool] | None = None,
    ) -> None:
        """`scores` are `[items]`, or `[problems, items]`. With an `error`, say whether the true ones are whole."""
        self.scores = scores
        self.on_host = np.ascontiguousarray(download(scores))
        self.error = error
        self.are_integral = are_integral
        self.stride = scores.shape[1] if scores.ndim > 1 else 0  # from one problem's scores to the next one's
        monotone = extremes(self.on_host)[0] >= 0
        super().__init__(scores.shape[-1], scores.device, scores.dtype, _COSTS, monotone=monotone)

    def value(self, items: np.ndarray) -> float:
        return math.fsum(self.on_host[items].tolist())

    def only(self, items: np.ndarray) -> Term:
        return Scores(self.scores[upload(items, self.device)])

    def shortlisted(self, lists: Shortlists) -> Term:
        return Scores(self.scores.take(lists.items))

    def start(self, lanes: Lanes) -> TermState:
        scores, offsets = self.scores.flatten(), upload(lanes.problems * self.stride, self.device)
        return Unchanging(lambda own, items: scores[offsets[own] + items])

    def start_compiled(self, lanes: Lanes) -> "Gains":
        return ScoreGains(self.on_host.ravel(), lanes.problems * self.stride)

    def lane_bytes(self, size: int) -> int:
        return 0

    def singletons(self, items: np.ndarray) -> np.ndarray:
        return self.on_host if self.stride else self.on_host[items]

    def losses(self, chosen: np.ndarray) -> np.ndarray:
        return self.on_host[chosen]

    def least_losses(self, problems: np.ndarray, sets: np.ndarray) -> np.ndarray:
        return self.on_host.ravel()[problems[:, None] * self.stride + sets]

    def exchange(self, chosen: np.ndarray, items: np.ndarray, meter: Meter) -> Prices:
        gains, losses = self._of(items), self._of(chosen)
        meter.effort.tensors(calls=2, entries=len(items) * len(chosen))
        return Prices(gains, losses, gains[:, None] - losses)

    def compile_moves(self, core: Core) -> np.ndarray:
        return self.on_host[core.items]

    def core_limit(self, size: int, *, goes_far: bool) -> int:
        return self.n

    def relax(self, domain: Domain) -> Relaxation:
        return Relaxation(general_cuts(self, domain, around_best=False))

    def is_integral(self, items: np.ndarray) -> bool:
        return are_whole(self._of(items)) if self.are_integral is None else self.are_integral(items)

    def least_gains(self, items: np.ndarray) -> np.ndarray:
        return self.on_host[items]

    def rounding(self, size: int) -> Rounding:
        return self.error

    def _of(self, items: np.ndarray) -> torch.Tensor:
        return upload(self.on_host[items], self.device)


class Unchanging(TermState):
    """The lanes of a modular term, whose gains are a function of the lanes and the items alone."""

    def __init__(self, scores_of: Callable[[torch.Tensor, torch.Tensor], torch.Tensor]) -> None:
        super().__init__()
        self.scores_of = scores_of

    def gains(self, lanes: torch.Tensor, items: torch.Tensor) -> torch.Tensor:
        return self.scores_of(lanes, items)

    def add(self, lanes: torch.Tensor, items: torch.Tensor, took: torch.Tensor) -> None:
        """No gain changes."""
