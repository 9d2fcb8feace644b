"""Covering concepts, surely or with some probability."""

from torchfantom.inputs.sets import from_sets, is_list_of_sets
from torchfantom.inputs.types import ArrayLike
from torchfantom.objectives.base import OverRows
from torchfantom.runtime.device import DeviceLike
from torchfantom.runtime.threads import own_threads
from torchfantom.similarity.precomputed import WeightedTable
from torchfantom.terms.probabilistic_cover import ProbabilisticCover


class SetCover(OverRows):
    """The expected weight of the concepts covered: f(S) = Σ_c w_c (1 − Π_{j∈S} (1 − p_jc)).

    Args:
        membership: `[n, concepts]`, dense or sparse: 0 and 1, or the probability that an item covers a concept.
            Or a Python set of concepts for each item.
        weights: `[concepts]`, how much each concept counts. For sets, the concepts are then their numbers, from 0;
            or it is a mapping from concept to weight, with 1 for those that it leaves out.
        device: where to compute. By default a tensor's own device, else CUDA if there is one.

    >>> SetCover([[1, 1, 0], [0, 1, 1]])([0, 1])
    3.0
    >>> SetCover([{"sea", "sky"}, {"sky", "boat"}], weights={"boat": 5})([0, 1])
    7.0
    """

    @own_threads
    def __init__(self, membership: ArrayLike, *, weights: ArrayLike | None = None, device: DeviceLike = None) -> None:
        if is_list_of_sets(membership):
            membership, weights = from_sets(membership, weights)
        table = WeightedTable(membership, "membership", "concepts", weights, device, probabilities=True)
        super().__init__(ProbabilisticCover(table.data, table.weights), table)
