"""Revenue from word of mouth: Σ_q α_q Σ_{i∉S_q} g(Σ_{j∈S_q} w_ij). Item `q * users + j` is product q for user j."""

from functools import partial

import numpy as np
import scipy.sparse as sp
import torch

from torchfantom.kernels.moves.board import Fused
from torchfantom.kernels.native import Native, as_tensor, native
from torchfantom.kernels.terms import ADD
from torchfantom.matrices.sparse import Sparse
from torchfantom.runtime.device import download, upload
from torchfantom.runtime.memory import allocate
from torchfantom.runtime.meter import Meter
from torchfantom.similarity.sheets import Scope, Sheet, sheet_of
from torchfantom.terms.columns import Columns
from torchfantom.terms.concave import Curve
from torchfantom.terms.contract import Core, Ground, Lanes, Relaxation, Rounding, Table
from torchfantom.terms.defaults import GrownTerm, listed_core_limit
from torchfantom.terms.general_cuts import general_cuts
from torchfantom.terms.lanes import TensorLanes
from torchfantom.terms.rowwise import core_rows
from torchfantom.terms.tables import RowSums
from torchfantom.terms.tangents import Tangents

_SPARE_ROUNDINGS = 16


class Influence(GrownTerm):
    def __init__(self, reach: Sparse, prices: torch.Tensor, curve: Curve, most: torch.Tensor) -> None:
        self.reach = reach  # [users, the users whom each influences]
        self.prices, self.curve, self.users = prices, curve, reach.n  # [products]
        self.most = most  # [users], the influence of all on each
        costs = curve.costs_over(reach)
        costs = costs._replace(calls=costs.calls + 1)
        super().__init__(len(prices) * self.users, reach.device, reach.dtype, costs, monotone=False)
        self.nonnegative = True
        self.empty = curve.at(0, self.device) * self.users * float(prices.sum())
        self.peak = curve.at(float(most.max()), self.device) * float(prices.max()) if self.n else 0.0

    def start(self, lanes: int) -> Lanes:
        return _InfluenceLanes(self, lanes)

    def tabulate(self, scope: Scope) -> Table | None:
        if scope.alone:
            return None
        rows = Sparse(self._rows(scope.items[0].numpy(force=True)).astype(self.reach.host.dtype), self.device)
        everything = Scope(torch.arange(rows.n, device=self.device)[None])
        return _InfluenceTable(self, sheet_of(rows, everything, self.budget.grant, self.dtype), scope.items[0])

    def singletons(self, items: torch.Tensor) -> torch.Tensor | None:
        if len(items) <= self.users:
            return None
        users = native(torch.arange(self.users, device=self.device))  # products differ only by their weight
        one_product = self.changed(prices=torch.ones_like(self.prices[:1]))
        alone = as_tensor(one_product.start(1).gains(0 * users, users))
        return (self.prices[:, None] * alone).view(-1)[items]

    def losses(self, chosen: np.ndarray) -> np.ndarray:
        items, function = upload(chosen, self.device), self.curve.function
        product, user = items // self.users, items % self.users
        pair, reached, weight = self.reach.entries(user)
        touched, place = torch.cat([items, product[pair] * self.users + reached]).unique(return_inverse=True)
        own, others = place[: len(items)], place[len(items) :]
        influence = torch.zeros(len(touched), dtype=torch.float64, device=self.device)
        influence.index_put_((others,), weight.double(), accumulate=True)
        paying = torch.ones_like(influence).index_fill_(0, own, 0)
        rise = function(influence[others]) - function((influence[others] - weight).clamp_(min=0))
        losses = (-function(influence[own])).index_put_((pair,), rise * paying[others], accumulate=True)
        return download(self.prices[product] * losses)

    def fuse(self, core: Core) -> Fused | None:
        if self.curve.fused is None:
            return None
        return self._columns(core.fixed, core.items, core.meter).fuse(self.curve.fused)

    def core_limit(self, size: int, *, roams: bool) -> int:
        return listed_core_limit(size, roams=roams) if self.curve.fused is None else core_rows(self.reach.row_entries)

    def relax(self, ground: Ground) -> Relaxation:
        columns = partial(self._columns, ground.base, meter=ground.meter)
        lines = partial(self.curve.lines, float(self.most.max()), self.device)
        tangents = Tangents(columns, lines, self.reach.row_entries, torch.finfo(self.dtype).eps, ground)
        return Relaxation(general_cuts(self, ground), tangents)

    def _columns(self, fixed: np.ndarray, items: np.ndarray, meter: Meter) -> Columns:
        """Each pair of a product and a user is both an item and a column."""
        weights = np.repeat(download(self.prices), self.users)
        weights[fixed] = 0
        rows = self._rows(items)
        meter.effort.tensors(calls=10, entries=rows.nnz + self.n, passes=4)
        return Columns.beside(self._rows(fixed), rows, weights)._replace(own=items)

    def least_gains(self, items: np.ndarray) -> np.ndarray:
        chosen = upload(items, self.device)
        return download(-self.prices[chosen // self.users] * self.curve.function(self.most[chosen % self.users]))

    def rounding(self, size: int) -> Rounding:
        relative = (size + _SPARE_ROUNDINGS) * torch.finfo(self.dtype).eps
        subtractions = int(np.diff(self.reach.host.indptr).max(initial=0)) if callable(self.curve.summand) else 0
        return Rounding(relative, each=relative * self.peak * (2 + subtractions))  # a gain is a difference

    def _rows(self, items: np.ndarray) -> sp.csr_array:
        """`[items, all items]`: the influence that each has on the other users of its product."""
        user = items % self.users
        reach = self.reach.host[user]
        columns = reach.indices + np.repeat(items - user, np.diff(reach.indptr))
        return sp.csr_array((reach.data.astype(np.float64), columns, reach.indptr), shape=(len(items), self.n))


class _InfluenceTable(RowSums):
    """Its state is that of the lanes below."""

    def __init__(self, term: Influence, sheet: Sheet, items: torch.Tensor) -> None:
        super().__init__(sheet, term.curve.summand, ADD, term.prices.new_zeros(1, 1, term.n))
        self.items, self.prices, self.function = items, term.prices[items // term.users], term.curve.function
        self.worst = -self.prices * self.function(term.most[items % term.users])

    def gains(self) -> torch.Tensor:
        return (super().gains() - self.function(self.state[0][:, :, self.items])) * self.prices

    def add(self, picks: torch.Tensor, took: torch.Tensor) -> None:
        super().add(picks, took)
        self.state[0].scatter_(2, self.items[picks], torch.inf)

    def least_losses(self) -> torch.Tensor:
        return self.worst


class _InfluenceLanes(TensorLanes):
    def __init__(self, term: Influence, lanes: int) -> None:
        self.users, self.products, self.function = term.users, len(term.prices), term.curve.function
        # The influence on each user for each product; infinite for owners, on whom more of it gains nothing.
        influence = allocate((lanes, self.products * self.users), term.dtype, term.device)
        super().__init__(influence)
        self.kernel = term.reach.bind(term.curve.summand, influence.view(lanes * self.products, self.users))
        self.influence, self.prices = native(influence), native(term.prices)
        self.owned = native(influence.new_full((1,), torch.inf))

    def gains(self, lanes: Native, items: Native) -> Native:
        product = items // self.users
        rise = self.kernel.gains(lanes * self.products + product, items - product * self.users)
        return (rise - native(self.function(as_tensor(self.influence[lanes, items])))) * self.prices[product]

    def add(self, lanes: Native, items: Native) -> None:
        self.kernel.fold(ADD, lanes * self.products + items // self.users, items % self.users)
        self.influence[lanes, items] = self.owned
