"""Revenue from word of mouth in a social network (Eq. 5)."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
import torch

from torchfantom.inputs.arrays import as_csr, as_dense, require_nonnegative
from torchfantom.inputs.scalars import plain
from torchfantom.inputs.types import ArrayLike
from torchfantom.matrices.sparse import Sparse
from torchfantom.objectives.base import Builtin
from torchfantom.objectives.concave import as_curve
from torchfantom.runtime.device import DeviceLike, is_placed, resolve_device, upload
from torchfantom.runtime.threads import own_threads
from torchfantom.similarity.precomputed import with_room
from torchfantom.terms.revenue.term import Influence


class Revenue(Builtin):
    """Give products away so that others will pay for them: f(S) = Σ_q α_q Σ_{i∉S_q} g(Σ_{j∈S_q} w_ij).

    This is the paper's Eq. 5. Item `q * users + j` offers product q to user j, so n is products × users.

    Args:
        adjacency: `[users, users]`, at least 0, sparse or dense: w_ij is the influence of user j on user i.
        product_weights: α, `[products]`, at least 0.
        concave: g: "sqrt", "log1p", or an increasing concave function of a tensor with g(0) ≥ 0.
        device: where to compute. By default a tensor's own device, else CUDA if there is one.

    >>> Revenue([[0.0, 4.0], [4.0, 0.0]], product_weights=[1.0, 2.0])([0, 3])
    6.0
    """

    _BUILT = (*Builtin._BUILT, "_influence", "_concave")

    @own_threads
    def __init__(
        self,
        adjacency: ArrayLike,
        *,
        product_weights: ArrayLike | float = (1.0,),
        concave: str | Callable[[torch.Tensor], torch.Tensor] = "sqrt",
        device: DeviceLike = None,
    ) -> None:
        placed, device = is_placed(device, adjacency), resolve_device(device, adjacency)
        weights = as_csr(adjacency, "adjacency", ("users", "users"))
        if weights.shape[0] != weights.shape[1]:
            raise ValueError(f"adjacency has shape {weights.shape}, which is not square. Pass [users, users].")
        require_nonnegative(torch.from_numpy(weights.data), "adjacency")
        weights = weights - sp.diags_array(weights.diagonal(), shape=weights.shape) if weights.nnz else weights
        listed = [product_weights] if isinstance(plain(product_weights), int | float) else product_weights
        prices = as_dense(listed, "product_weights", ("products",), device)
        require_nonnegative(prices, "product_weights")
        reach = with_room(Sparse(weights.T.tocsr(), device), "adjacency", prices)
        most = weights.astype(np.float64).sum(1)  # [users], the influence of all on each
        curve = as_curve(concave, float(most.max(initial=0)), device)
        if (at_zero := curve.at(0, device)) < 0:
            raise ValueError(f"concave is {at_zero:g} at 0, but revenue cannot be negative. Shift it up.")
        self._influence = Influence(reach, prices.to(reach.dtype, copy=True), curve, upload(most, device))
        self._concave = concave
        super().__init__(self._influence, placed)

    def _checked_arguments(self) -> dict[str, Any]:
        adjacency, prices = self._influence.matrix.host.T, self._influence.prices.numpy(force=True)
        return {"adjacency": adjacency, "product_weights": prices, "concave": self._concave, "device": self.device}
