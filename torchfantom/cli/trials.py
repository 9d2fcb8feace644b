"""The generated problems of `torchfantom check`."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
import torch

import torchfantom as tf
from torchfantom import batch
from torchfantom.constraints.base import Constraint
from torchfantom.runtime.device import download

_FEATURES = 64
_CLASSES = 10
_ITEMS_PER_PICK = 100
_CONCEPTS_PER_ITEM = 20
_ITEMS_PER_QUERY = 10
_SHORTLIST = 100
_LISTED = 10
_ROWS_IN_BUDGET = 0.3  # of the similarity, when its rows are to be computed on demand


class Collection:
    """Clustered embeddings, with a class, a cost and some concepts for each item."""

    def __init__(self, n: int) -> None:
        random = np.random.default_rng(0)
        self.n = n
        self.k = max(n // _ITEMS_PER_PICK, _CLASSES)
        self.classes = random.integers(_CLASSES, size=n)
        centres = random.normal(size=(_CLASSES, _FEATURES))
        self.rows = (centres[self.classes] + random.normal(size=(n, _FEATURES))).astype(np.float32)
        self.costs = random.uniform(0.5, 1.5, n)
        entries = np.repeat(np.arange(n), _CONCEPTS_PER_ITEM), random.integers(n, size=n * _CONCEPTS_PER_ITEM)
        self.concepts = sp.csr_array((random.random(len(entries[0]), np.float32), entries), shape=(n, n))
        starts = random.integers(n, size=(n // _ITEMS_PER_QUERY, 1))
        self.shortlists = (starts + np.arange(_SHORTLIST)) % n
        self.scores = random.random(self.shortlists.shape)

    def limits(self) -> list[Constraint]:
        per_class = self.k // _CLASSES + 1
        return [tf.GroupLimits(self.classes, per_class, at_least=1), tf.Knapsack(self.costs, self.k)]


class Answer(NamedTuple):
    values: np.ndarray  # one for each problem
    bound: float = np.inf


def _facility_location(data: Collection, device: torch.device) -> Answer:
    return _answer(tf.greedy(tf.FacilityLocation(data.rows, device=device), tf.Cardinality(data.k)))


def _rows_on_demand(data: Collection, device: torch.device) -> Answer:
    budget = int(_ROWS_IN_BUDGET * data.n**2 * data.rows.itemsize)
    objective = tf.FacilityLocation(data.rows, memory_budget=budget, device=device)
    return _answer(tf.greedy(objective, tf.Cardinality(data.k)))


def _sparse_features(data: Collection, device: torch.device) -> Answer:
    return _answer(tf.greedy(tf.FeatureBased(data.concepts, device=device), data.limits()))


def _log_determinant(data: Collection, device: torch.device) -> Answer:
    objective = tf.LogDeterminant(data.rows, device=device) + tf.Modular(data.costs, device=device)
    return _answer(tf.greedy(objective, [tf.Cardinality(data.k), tf.Distinct(torch.from_numpy(data.rows).to(device))]))


def _graph_cut(data: Collection, device: torch.device) -> Answer:
    limits = [tf.GroupLimits(data.classes, 3), tf.Knapsack(data.costs, 2 * _CLASSES)]
    return _answer(tf.fantom(tf.GraphCut(data.rows, redundancy=2, device=device), limits))


def _shortlists(data: Collection, device: torch.device) -> Answer:
    objective = tf.LogDeterminant(data.rows, device=device)
    found = batch.greedy(objective, tf.Cardinality(_LISTED), items=data.shortlists, scores=data.scores)
    return Answer(download(found.values))


def _medoids(data: Collection, device: torch.device) -> Answer:
    objective = tf.Medoids(data.rows[: data.n // 4], device=device)
    return _answer(tf.maximize(objective, tf.Cardinality(_CLASSES)))


def _answer(selection: tf.Selection) -> Answer:
    return Answer(np.array([selection.value]), np.inf if selection.upper_bound is None else selection.upper_bound)


TRIALS: dict[str, Callable[[Collection, torch.device], Answer]] = {
    "greedy, facility location": _facility_location,
    "greedy, rows on demand": _rows_on_demand,
    "greedy, sparse, with limits": _sparse_features,
    "greedy, log-determinant, distinct": _log_determinant,
    "fantom, graph cut, with limits": _graph_cut,
    "a batch of shortlists": _shortlists,
    "maximize, medoids": _medoids,
}
