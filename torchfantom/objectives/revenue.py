"""Revenue from word of mouth in a social network (Eq. 5)."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
import torch

from torchfantom.inputs.arrays import as_csr, as_dense, require_nonnegative
from torchfantom.inputs.scalars import plain
from torchfantom.kernels.native import Native, as_tensor, native
from torchfantom.kernels.terms import ADD
from torchfantom.objectives.base import Objective, Rounding
from torchfantom.objectives.concave import as_concave, at
from torchfantom.objectives.state import NativeState, State
from torchfantom.runtime.device import DeviceLike, download, resolve_device, upload
from torchfantom.runtime.memory import allocate
from torchfantom.runtime.threads import own_threads
from torchfantom.similarity.sparse import Sparse


class Revenue(Objective):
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

    @own_threads()
    def __init__(
        self,
        adjacency: Any,
        *,
        product_weights: Any = (1.0,),
        concave: str | Callable[[torch.Tensor], torch.Tensor] = "sqrt",
        device: DeviceLike = None,
    ) -> None:
        device = resolve_device(device, adjacency)
        weights = as_csr(adjacency, "adjacency", ("users", "users"))
        if weights.shape[0] != weights.shape[1]:
            raise ValueError(f"adjacency has shape {weights.shape}, which is not square. Pass [users, users].")
        require_nonnegative(torch.from_numpy(weights.data), "adjacency")
        weights = weights - sp.diags_array(weights.diagonal(), shape=weights.shape) if weights.nnz else weights
        self._reach = Sparse(weights.T.tocsr(), device)  # [users, the users whom each influences]
        self._users = weights.shape[0]
        product_weights = [product_weights] if isinstance(plain(product_weights), int | float) else product_weights
        prices = as_dense(product_weights, "product_weights", ("products",), device)
        require_nonnegative(prices, "product_weights")
        super().__init__(len(prices) * self._users, device=device, dtype=self._reach.dtype, nonnegative=True)
        self._prices = prices.to(self.dtype, copy=True)  # [products]
        self._most = upload(weights.sum(1, dtype=np.float64), device)  # [users], the influence of all on each
        largest = float(self._most.max()) if self._users else 0.0
        self._term, self._function = as_concave(concave, largest, device)
        if (at_zero := at(self._function, 0, device)) < 0:
            raise ValueError(f"concave is {at_zero:g} at 0, but revenue cannot be negative. Shift it up.")
        self._empty = at_zero * self._users * float(prices.sum())
        self._peak = at(self._function, largest, device) * (float(prices.max()) if len(prices) else 0)
        self._cost = 4 * self._reach.cost

    def start(self, lanes: int) -> State:
        return _Influence(self, lanes)

    def _singletons(self, items: torch.Tensor) -> torch.Tensor | None:
        if len(items) <= self._users:
            return None
        users = torch.arange(self._users, device=self.device)  # products differ only by their weight
        alone = self._with(_prices=torch.ones_like(self._prices[:1])).start(1).gains(torch.zeros_like(users), users)
        return (self._prices[:, None] * alone).view(-1)[items]

    def _losses(self, items: np.ndarray) -> np.ndarray:
        chosen = upload(items, self.device)
        product, user = chosen // self._users, chosen % self._users
        pair, reached, weight = self._reach.entries(user)
        touched, place = torch.cat([chosen, product[pair] * self._users + reached]).unique(return_inverse=True)
        own, others = place[: len(items)], place[len(items) :]
        influence = torch.zeros(len(touched), dtype=torch.float64, device=self.device)
        influence.index_put_((others,), weight.double(), accumulate=True)
        paying = torch.ones_like(influence).index_fill_(0, own, 0)
        rise = self._function(influence[others]) - self._function((influence[others] - weight).clamp_(min=0))
        losses = (-self._function(influence[own])).index_put_((pair,), rise * paying[others], accumulate=True)
        return download(self._prices[product] * losses)

    def _least_gains(self, items: np.ndarray) -> np.ndarray:
        chosen = upload(items, self.device)
        return download(-self._prices[chosen // self._users] * self._function(self._most[chosen % self._users]))

    def _rounding(self, size: int) -> Rounding:
        relative = (size + 16) * torch.finfo(self.dtype).eps
        subtractions = int(np.diff(self._reach.host.indptr).max(initial=0)) if callable(self._term) else 0
        return Rounding(relative, each=relative * self._peak * (2 + subtractions))  # a gain is a difference


class _Influence(NativeState):
    def __init__(self, revenue: Revenue, lanes: int) -> None:
        self.users, self.products, self.function = revenue._users, len(revenue._prices), revenue._function
        # The influence on each user for each product; infinite for owners, on whom more of it gains nothing.
        influence = allocate((lanes, self.products * self.users), revenue.dtype, revenue.device)
        super().__init__(influence)
        self.kernel = revenue._reach.bind(revenue._term, influence.view(lanes * self.products, self.users))
        self.influence, self.prices = native(influence), native(revenue._prices)
        self.owned = native(influence.new_full((1,), torch.inf))

    def _gains(self, lanes: Native, items: Native) -> Native:
        product = items // self.users
        rise = self.kernel.gains(lanes * self.products + product, items - product * self.users)
        return (rise - native(self.function(as_tensor(self.influence[lanes, items])))) * self.prices[product]

    def _add(self, lanes: Native, items: Native) -> None:
        self.kernel.fold(ADD, lanes * self.products + items // self.users, items % self.users)
        self.influence[lanes, items] = self.owned
