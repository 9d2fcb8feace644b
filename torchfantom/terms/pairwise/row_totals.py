"""Graph cut's reward, Σ_i Σ_{j∈S} s_ij."""

import numpy as np
import torch

from torchfantom.kernels.native import Native, as_tensor, native
from torchfantom.runtime.device import download, upload
from torchfantom.runtime.effort import Costs
from torchfantom.runtime.meter import Meter
from torchfantom.similarity.sheets import Scope, can_excerpt, shortlisted
from torchfantom.terms.contract import Lanes, Rounding, Table, Term
from torchfantom.terms.defaults import GrownTerm
from torchfantom.terms.lanes import TensorLanes
from torchfantom.terms.modular import Scores
from torchfantom.terms.pairwise import Pairwise
from torchfantom.terms.tables import Constant


class Totals(GrownTerm):
    """It is modular, but only the candidates' scores are worth computing."""

    def __init__(self, penalty: Pairwise) -> None:
        super().__init__(penalty.n, penalty.device, penalty.dtype, Costs(penalty.matrix.cost), monotone=True)
        self.penalty = penalty

    def prepare(self, items: torch.Tensor, meter: Meter) -> Term:
        scores = torch.zeros(self.n, dtype=self.dtype, device=self.device)
        scores[items] = self.penalty.all_totals(items, meter)
        return Scores(scores, self.rounding(0), self.penalty.is_whole)

    def value(self, items: np.ndarray) -> float:
        return float(download(self.penalty.totals(upload(items, self.device))).sum())

    def start(self, lanes: int) -> Lanes:
        return _TotalsOnDemand(self.penalty)

    def tabulate(self, scope: Scope) -> Table | None:
        if not scope.alone:
            return Constant(self.penalty.totals(scope.items[0])[None])
        similarity = self.penalty.similarity
        return Constant(shortlisted(similarity, scope).sum(2)) if can_excerpt(similarity, scope) else None

    def costs_alone(self, items: int) -> Costs:
        return Costs(1)

    def rounding(self, size: int) -> Rounding:
        return self.penalty.rounding(0)._replace(each=self.n * self.penalty.entry_error)


class _TotalsOnDemand(TensorLanes):
    def __init__(self, penalty: Pairwise) -> None:
        super().__init__()
        self.penalty = penalty

    def gains(self, lanes: Native, items: Native) -> Native:
        return native(self.penalty.totals(as_tensor(items)))
