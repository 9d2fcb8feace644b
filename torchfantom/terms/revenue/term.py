"""Revenue from word of mouth: Σ_q α_q Σ_{i∉S_q} g(Σ_{j∈S_q} w_ij). Item `q * users + j` is product q for user j."""

from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp
import torch

from torchfantom.kernels import compiled
from torchfantom.kernels.summands import ADD, Sums
from torchfantom.matrices.sparse import Sparse
from torchfantom.runtime.device import download, extremes, upload
from torchfantom.runtime.memory import allocate
from torchfantom.runtime.meter import Meter
from torchfantom.terms.concave.columns import ColumnTotals
from torchfantom.terms.concave.term import Curve, OverColumns
from torchfantom.terms.contract import SPARE_ROUNDINGS, Lanes, Rounding, TermState

if TYPE_CHECKING or compiled.LOADED:
    from torchfantom.terms._grow import Gains
    from torchfantom.terms.revenue._gains import InfluenceGains


class Influence(OverColumns):
    matrix: Sparse

    def __init__(self, reach: Sparse, prices: torch.Tensor, curve: Curve, most: torch.Tensor) -> None:
        self.matrix = reach  # [users, the users whom each influences]
        self.prices = prices  # [products]
        self.curve, self.users = curve, reach.n
        self.most = most  # [users], the influence of all on each
        costs = curve.costs_over(reach)
        costs = costs._replace(calls=costs.calls + 1)
        super().__init__(len(prices) * self.users, reach.device, reach.dtype, costs, monotone=False, nonnegative=True)
        self.empty = curve.at(0, self.device) * self.users * float(prices.sum())
        self.largest = extremes(most)[1]
        self.peak = curve.at(self.largest, self.device) * float(prices.max()) if self.n else 0.0

    def start(self, lanes: Lanes) -> TermState:
        return _InfluenceState(self, self._no_influence(lanes))

    def start_compiled(self, lanes: Lanes) -> "Gains | None":
        summand = self.curve.summand
        code = self.curve.code
        rows = self.matrix.compiled_rows()
        if callable(summand) or code is None or rows is None:
            return None
        influence = self._no_influence(lanes).numpy()
        return InfluenceGains(rows, summand, code, download(self.prices), influence, self.costs.gain)

    def lane_bytes(self, size: int) -> int:
        return self.n * self.dtype.itemsize

    def singletons(self, items: np.ndarray) -> np.ndarray:
        if len(items) <= self.users or len(self.prices) == 1:
            return super().singletons(items)
        one_product = self.changed(prices=torch.ones_like(self.prices[:1]))  # products differ only by their weight
        return np.outer(download(self.prices), one_product.singletons(np.arange(self.users))).take(items)

    def losses(self, chosen: np.ndarray) -> np.ndarray:
        items, function = upload(chosen, self.device), self.curve.function
        product, user = items // self.users, items % self.users
        pair, reached, weight = self.matrix.entries(user)
        touched, place = torch.cat([items, product[pair] * self.users + reached]).unique(return_inverse=True)
        own, others = place[: len(items)], place[len(items) :]
        influence = torch.zeros(len(touched), dtype=torch.float64, device=self.device)
        influence.index_put_((others,), weight.double(), accumulate=True)
        paying = torch.ones_like(influence).index_fill_(0, own, 0)
        rise = function(influence[others]) - function((influence[others] - weight).clamp_(min=0))
        losses = (-function(influence[own])).index_put_((pair,), rise * paying[others], accumulate=True)
        return download(self.prices[product] * losses)

    def columns(self, fixed: np.ndarray, items: np.ndarray, meter: Meter) -> ColumnTotals:
        """Each pair of a product and a user is both an item and a column."""
        weights = np.repeat(download(self.prices), self.users)
        weights[fixed] = 0
        rows = self._rows(items)
        meter.effort.tensors(calls=10, entries=rows.nnz + self.n, passes=4)
        return ColumnTotals.beside(self._rows(fixed), rows, weights)._replace(own=items)

    def least_gains(self, items: np.ndarray) -> np.ndarray:
        chosen = upload(items, self.device)
        return download(-self.prices[chosen // self.users] * self.curve.function(self.most[chosen % self.users]))

    def rounding(self, size: int) -> Rounding:
        relative = (size + SPARE_ROUNDINGS) * torch.finfo(self.dtype).eps
        subtractions = self.matrix.max_row_entries if callable(self.curve.summand) else 0
        return Rounding(relative, each=relative * self.peak * (2 + subtractions))  # a gain is a difference

    def _rows(self, items: np.ndarray) -> sp.csr_array:
        """`[items, all items]`: the influence that each has on the other users of its product."""
        user = items % self.users
        reach = self.matrix.host[user]
        columns = reach.indices + np.repeat(items - user, np.diff(reach.indptr))
        return sp.csr_array((reach.data.astype(np.float64), columns, reach.indptr), shape=(len(items), self.n))

    def _no_influence(self, lanes: Lanes) -> torch.Tensor:
        return allocate((lanes.size, len(self.prices), self.users), self.dtype, self.device)


class _InfluenceState(TermState):
    def __init__(self, term: Influence, influence: torch.Tensor) -> None:
        """`influence` `[lanes, products, users]` is infinite for owners, on whom more of it gains nothing."""
        super().__init__(influence)
        self.term = term
        self.levels = influence.flatten(0, 1)

    def gains(self, lanes: torch.Tensor, items: torch.Tensor) -> torch.Tensor:
        term = self.term
        rows, users = self._places(lanes, items)
        rise = term.matrix.gains(Sums(term.curve.summand, self.levels, rows), users)
        return (rise - term.curve.function(self.levels[rows, users])) * term.prices[items // term.users]

    def add(self, lanes: torch.Tensor, items: torch.Tensor, took: torch.Tensor) -> None:
        rows, users = self._places(lanes, items)
        self.term.matrix.fold(ADD, self.levels, rows, users, took)
        self.levels[rows, users] = torch.where(took, torch.inf, self.levels[rows, users])

    def _places(self, lanes: torch.Tensor, items: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        users = self.term.users
        return lanes * len(self.term.prices) + items // users, items % users
