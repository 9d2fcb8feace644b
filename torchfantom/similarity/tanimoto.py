"""The Jaccard or Tanimoto similarity: of the features that either row has, the share that both have."""

import torch

from torchfantom.matrices.metric import Metric
from torchfantom.matrices.stored import Pair, each
from torchfantom.similarity.nearness import Jaccard


class Tanimoto(Jaccard):
    """One minus the Jaccard distance. It is positive semi-definite."""

    def products(self, items: torch.Tensor, out: torch.Tensor) -> torch.Tensor:
        return super().products(items, out).add_(1)


def tanimoto(pair: Pair) -> Metric:
    bits = each(pair, lambda rows: rows.with_values(rows.values.sign().abs_()))
    return Tanimoto(*bits, error=torch.finfo(pair[0].dtype).eps, symmetric=pair[0] is pair[1], full=True)
