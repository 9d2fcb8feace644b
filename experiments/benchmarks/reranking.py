"""Choosing 10 of 200 for many queries, in a loop and in a batch, beside pyversity and a plain batched sweep."""

import importlib.util
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch

import torchfantom as tf
from benchmarks.data import Collection
from benchmarks.measure import Row, timed
from torchfantom import batch
from torchfantom.constraints.base import Constraint

_FETCHED, _CHOSEN = 200, 10
_PER_CLASS = 2
_MOST_LOOPED = 100  # queries, from which the time of a loop over all is worked out


class Queries(NamedTuple):
    catalogue: np.ndarray  # [items, features], of length 1
    items: np.ndarray  # [queries, fetched]
    scores: np.ndarray  # [queries, fetched]
    labels: np.ndarray  # [items]

    @staticmethod
    def of(data: Collection, count: int) -> "Queries":
        random, features = np.random.default_rng(0), data.features
        items = np.array([random.choice(len(features), _FETCHED, replace=False) for _ in range(count)])
        unit = features / np.linalg.norm(features, axis=1, keepdims=True)
        return Queries(unit, items, random.random(items.shape, np.float32), data.labels)

    def batched(self, objective: Callable[..., tf.Objective], *more: Constraint) -> batch.Selections:
        f = objective(self.catalogue, device="cpu")
        return batch.greedy(f, [tf.Cardinality(_CHOSEN), *more], items=self.items, scores=self.scores)

    def looped(self, solve: Callable[[np.ndarray, np.ndarray], object], repeats: int) -> float:
        """The seconds for all queries, one by one."""
        lists = list(zip(self.catalogue[self.items[:_MOST_LOOPED]], self.scores, strict=False))
        return timed(lambda: [solve(*one) for one in lists], repeats).seconds * len(self.items) / len(lists)


def rerank(queries: Queries, repeats: int) -> Iterator[Row]:
    """Construction is included."""
    log_det, coverage, classes = tf.LogDeterminant, tf.FacilityLocation, tf.GroupLimits(queries.labels, _PER_CLASS)
    pyversity = queries.looped(_pyversity, repeats) if importlib.util.find_spec("pyversity") else None
    plain = timed(partial(_plain_facility_location, queries), repeats).seconds

    def batched(*arguments: Any) -> float:
        return timed(partial(queries.batched, *arguments), repeats).seconds

    stacked = partial(tf.rerank, queries.catalogue[queries.items], queries.scores, _CHOSEN)
    for job, ours, peer, theirs in [
        ("rerank, a loop", queries.looped(partial(tf.rerank, k=_CHOSEN), repeats), "pyversity", pyversity),
        ("rerank, one call", timed(stacked, repeats).seconds, "pyversity", pyversity),
        ("log determinant, a loop", queries.looped(partial(_single, log_det), repeats), "pyversity", pyversity),
        ("log determinant, a batch", batched(log_det), "pyversity", pyversity),
        ("the same, two per class", batched(log_det, classes), "pyversity, without classes", pyversity),
        ("facility location, a loop", queries.looped(partial(_single, coverage), repeats), "batched torch", plain),
        ("facility location, a batch", batched(coverage), "batched torch", plain),
    ]:
        yield {"job": job, "seconds": ours, "beside": peer, "its seconds": theirs, "speed-up": theirs and theirs / ours}


def _single(objective: Callable[..., tf.Objective], fetched: np.ndarray, scores: np.ndarray) -> tf.Selection:
    return tf.greedy(tf.Modular(scores, device="cpu") + objective(fetched, device="cpu"), tf.Cardinality(_CHOSEN))


def _pyversity(fetched: np.ndarray, scores: np.ndarray) -> object:
    import pyversity

    return pyversity.diversify(fetched, scores, _CHOSEN, strategy=pyversity.Strategy.DPP)


def _plain_facility_location(queries: Queries) -> torch.Tensor:
    fetched, scores = torch.from_numpy(queries.catalogue[queries.items]), torch.from_numpy(queries.scores.copy())
    similarity, each = (fetched @ fetched.mT).clamp_(min=0), torch.arange(len(scores))
    covered, chosen = torch.zeros_like(scores), []
    for _ in range(_CHOSEN):
        picks = (scores + (similarity - covered[:, None]).clamp_(min=0).sum(2)).argmax(1)
        covered = torch.maximum(covered, similarity[each, picks])
        scores[each, picks] = -torch.inf
        chosen.append(picks)
    return torch.stack(chosen, 1)
