"""How good `maximize`'s sets and certificates are, and in what time."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
import scipy.sparse as sp

import torchfantom as tf
from benchmarks.data import Collection, cosine
from benchmarks.measure import Row, timed
from torchfantom.constraints.base import Constraint

_LINKS = 10  # of each item in the neighbour graph
_CLASSES = 10
_BUDGET_PER_ITEM = 0.1  # costs go up to 1


def certificates(data: Collection, k: int) -> Iterator[Row]:
    """Every objective under a size limit, and under limits for each class with a budget."""
    budgeted = data.limits(max(k // _CLASSES, 1), _BUDGET_PER_ITEM * k)
    for name, build in _objectives(data.features).items():
        _solve(build, [tf.Cardinality(2)], effort=0.01)  # loads the code
        size, budget = (timed(partial(_solve, build, limits), warm=False) for limits in ([tf.Cardinality(k)], budgeted))
        blind = timed(partial(_solve, build, [tf.Cardinality(k)], bound=False), warm=False)
        yield {
            "objective": name,
            "size": _share(size.result.value, size.result.upper_bound),
            "random set": _share(size.result.random_value, size.result.upper_bound),
            "classes and budget": _share(budget.result.value, budget.result.upper_bound),
            "size (s)": size.seconds,
            "with bound=False (s)": blind.seconds,
        }


def _objectives(x: np.ndarray) -> dict[str, Callable[[], tf.Objective]]:
    x = x.clip(min=0)  # the embeddings of a transformer have signs
    signed, similarity = x - x.mean(0), cosine(x)
    nearest = sp.csr_array(similarity >= np.partition(similarity, -_LINKS)[:, -_LINKS, None], dtype=np.float32)
    graph = nearest.maximum(nearest.T)
    return {
        "facility location": partial(tf.FacilityLocation, signed),
        "saturated coverage": partial(tf.SaturatedCoverage, signed, saturation=0.01),
        "graph cut": partial(tf.GraphCut, x, redundancy=30),
        "graph cut, precomputed": partial(tf.GraphCut, similarity, metric="precomputed", redundancy=30),
        "graph cut, signed features": partial(tf.GraphCut, signed, redundancy=30),
        "log determinant": partial(tf.LogDeterminant, x),
        "log determinant, rbf": partial(tf.LogDeterminant, x, metric="rbf"),
        "feature based": partial(tf.FeatureBased, x),
        "feature based, sparse": partial(tf.FeatureBased, graph),
        "feature based, own concave": partial(tf.FeatureBased, x, concave=lambda total: total.clamp(max=50)),
        "set cover": partial(tf.SetCover, graph),
        "probabilistic set cover": partial(tf.SetCover, 0.5 * graph),
        "revenue": partial(tf.Revenue, graph),
        "a sum of three": lambda: 0.01 * tf.FacilityLocation(signed) + tf.LogDeterminant(x) + 0.1 * tf.FeatureBased(x),
    }


def _solve(
    build: Callable[[], tf.Objective], limits: Sequence[Constraint], *, bound: bool = True, effort: float = 1.0
) -> tf.Selection:
    return tf.maximize(build(), limits, bound=bound, effort=effort)


def _share(value: float, bound: float) -> str:
    return f"{np.floor(1000 * value / bound) / 10:.1f}%"
