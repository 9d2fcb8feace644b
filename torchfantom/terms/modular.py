"""A plain sum of scores: Σ_{j∈S} score_j."""

import math
from collections.abc import Callable

import numpy as np
import torch

from torchfantom.inputs.precision import are_whole
from torchfantom.kernels.native import Native, native
from torchfantom.runtime.device import download, extremes, upload
from torchfantom.runtime.effort import Costs
from torchfantom.runtime.meter import Meter
from torchfantom.similarity.sheets import Scope
from torchfantom.terms.contract import Core, Ground, Lanes, Prices, Relaxation, Rounding, Table, Term
from torchfantom.terms.defaults import GrownTerm
from torchfantom.terms.general_cuts import general_cuts
from torchfantom.terms.lanes import TensorLanes
from torchfantom.terms.tables import Constant

_EXACT = Rounding(0.0)
_COSTS = Costs(gain=1)


def _never(items: np.ndarray) -> bool:
    return False


class Scores(GrownTerm):
    def __init__(
        self, scores: torch.Tensor, error: Rounding = _EXACT, stand_for_whole: Callable[[np.ndarray], bool] = _never
    ) -> None:
        """Scores that have an `error` are told whether the exact ones are whole numbers."""
        self.scores, self.on_host, self.error = scores, download(scores), error  # [items]
        monotone = extremes(self.on_host)[0] >= 0
        super().__init__(len(self.on_host), scores.device, scores.dtype, _COSTS, monotone=monotone)
        self.stand_for_whole = stand_for_whole

    def only(self, items: np.ndarray) -> Term:
        return Scores(self.scores[upload(items, self.device)])

    def value(self, items: np.ndarray) -> float:
        return math.fsum(self.on_host[items].tolist())

    def start(self, lanes: int) -> Lanes:
        return _Scored(self.scores)

    def tabulate(self, scope: Scope) -> Table:
        return Constant(self.scores[scope.items])

    def as_reranking(self) -> np.ndarray:
        return self.on_host

    def losses(self, chosen: np.ndarray) -> np.ndarray:
        return self.on_host[chosen]

    def exchange(self, chosen: np.ndarray, items: np.ndarray, meter: Meter) -> Prices:
        gains, losses = self._of(items), self._of(chosen)
        meter.effort.tensors(calls=2, entries=len(items) * len(chosen))
        return Prices(gains, losses, gains[:, None] - losses)

    def fuse(self, core: Core) -> np.ndarray:
        return self.losses(core.items)

    def core_limit(self, size: int, *, roams: bool) -> int:
        return self.n

    def relax(self, ground: Ground) -> Relaxation:
        return Relaxation(general_cuts(self, ground, around_best=False))

    def is_whole(self, items: np.ndarray) -> bool:
        return are_whole(self._of(items)) if self.error == _EXACT else self.stand_for_whole(items)

    def least_gains(self, items: np.ndarray) -> np.ndarray:
        return self.losses(items)

    def rounding(self, size: int) -> Rounding:
        return self.error

    def _of(self, items: np.ndarray) -> torch.Tensor:
        return self.scores[upload(items, self.device)].double()


class _Scored(TensorLanes):
    def __init__(self, scores: torch.Tensor) -> None:
        super().__init__()
        self.scores = native(scores)

    def gains(self, lanes: Native, items: Native) -> Native:
        return self.scores[items]
