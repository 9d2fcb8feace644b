"""A plain sum of scores."""

import math
from numbers import Real

import numpy as np

from torchfantom.inputs.arrays import as_dense, require_finite
from torchfantom.inputs.precision import is_ordinary, require_range
from torchfantom.inputs.scalars import plain
from torchfantom.inputs.types import ArrayLike
from torchfantom.objectives.base import Builtin, Objective
from torchfantom.runtime.device import DeviceLike, extremes, is_placed, resolve_device, upload
from torchfantom.runtime.threads import own_threads
from torchfantom.terms.modular.term import Scores


class Modular(Builtin):
    """Each item has a worth of its own, such as its relevance to a query: f(S) = Σ_{j∈S} score_j.

    Args:
        scores: `[n]`, of any sign.
        device: where to compute. By default a tensor's own device, else CUDA if there is one.

    >>> Modular([3.0, -1.0, 2.0])([0, 2])
    5.0
    """

    @own_threads
    def __init__(self, scores: ArrayLike, *, device: DeviceLike = None) -> None:
        given = as_dense(scores, "scores", ("items",), resolve_device(device, scores), private=True, check=False)
        largest = max(map(abs, extremes(given)))
        if not math.isfinite(largest):
            require_finite(given, "scores")
        require_range("scores", largest)
        given = given if is_ordinary(largest) else given.double()
        super().__init__(Scores(given), is_placed(device, scores), scores=given)

    @own_threads
    def __mul__(self, weight: float) -> Objective:
        if isinstance(plain(weight), Real) and weight < 0:  # the one objective whose negative is submodular too
            negated = -self._arguments["scores"]
            return Modular(negated if self._is_placed else negated.numpy(force=True)) * -weight
        return super().__mul__(weight)

    def _restricted(self, rows: np.ndarray) -> Objective:
        return Modular(self._arguments["scores"][upload(rows, self.device)])
