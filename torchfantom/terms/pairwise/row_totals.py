"""Graph cut's reward, Σ_i Σ_{j∈S} s_ij."""

import numpy as np
import torch

from torchfantom.matrices.shortlists import Shortlists
from torchfantom.runtime.device import download, upload
from torchfantom.runtime.effort import TermCosts
from torchfantom.runtime.meter import Meter
from torchfantom.terms.contract import Lanes, Rounding, Term, TermState
from torchfantom.terms.defaults import GrownTerm
from torchfantom.terms.modular.term import Scores, Unchanging
from torchfantom.terms.pairwise.term import Pairwise


class RowTotals(GrownTerm):
    """It is modular, but only the candidates' scores are worth computing."""

    def __init__(self, penalty: Pairwise) -> None:
        super().__init__(penalty.n, penalty.device, penalty.dtype, TermCosts(penalty.matrix.cost), monotone=True)
        self.penalty = penalty

    def prepare(self, items: np.ndarray, meter: Meter) -> Term:
        scores = torch.zeros(self.n, dtype=self.dtype, device=self.device)
        rows = upload(items, self.device)
        scores[rows] = self.penalty.all_totals(rows, meter)
        return Scores(scores, self.rounding(0), self.penalty.is_integral)

    def value(self, items: np.ndarray) -> float:
        return float(download(self.penalty.totals(upload(items, self.device))).sum())

    def shortlisted(self, lists: Shortlists) -> Term | None:
        stacked = lists.stacked(self.penalty.similarity)
        if stacked is None:
            return None
        return Scores(stacked.sums(torch.arange(stacked.n, device=self.device)).view(lists.problems, lists.n))

    def start(self, lanes: Lanes) -> TermState:
        return Unchanging(lambda _, items: self.penalty.totals(items))

    def rounding(self, size: int) -> Rounding:
        return self.penalty.rounding(0)._replace(each=self.n * self.penalty.entry_error)
