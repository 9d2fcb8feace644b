"""A set of concepts for each item, as a matrix."""

from collections.abc import Iterable, Set
from numbers import Integral
from typing import Any

import numpy as np
import scipy.sparse as sp

from torchfantom.inputs.arrays import to_numpy
from torchfantom.inputs.labels import as_label, from_entries


def is_list_of_sets(value: Any) -> bool:
    listed = isinstance(value, list | tuple) or (isinstance(value, Iterable) and getattr(value, "ndim", 0) == 1)
    return listed and isinstance(next(iter(value), None), Set)


def from_sets(sets: Any, weights: Any) -> tuple[sp.csr_array, Any]:
    """The membership `[items, concepts]`, and the weights in the order of its columns."""
    for item, entry in enumerate(sets):
        if not isinstance(entry, Set):
            raise ValueError(f"membership[{item}] is {entry!r}, among sets. Pass a set for every item.")
    groups = from_entries([*sets], "membership")
    if weights is None:
        return groups.member, None
    if hasattr(weights, "items"):  # a mapping, or a pandas series
        named = {as_label(concept): weight for concept, weight in weights.items()}
        return groups.member, [named.get(concept, 1.0) for concept in groups.labels]
    weights = to_numpy(weights, "weights").reshape(-1)
    concepts: list[Any] = groups.labels
    for concept in concepts:
        if not isinstance(concept, Integral) or not 0 <= int(concept) < len(weights):
            raise ValueError(
                f"weights is a sequence of {len(weights)}, but membership has the concept {concept!r}. "
                "Number the concepts from 0, or pass a mapping from concept to weight."
            )
    return groups.member, weights[np.array(concepts, int)]
