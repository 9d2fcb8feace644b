"""Relevant and varied rows of a shortlist, in one call."""

import math
from typing import Any, cast

import numpy as np
import torch

from torchfantom.algorithms.baselines import GREEDY
from torchfantom.constraints.base import as_rules
from torchfantom.constraints.group_limits import GroupLimits
from torchfantom.constraints.knapsack import Knapsack
from torchfantom.engine.loop import grow, grown
from torchfantom.engine.problem import Batched, Pool, Problem
from torchfantom.engine.runs import Runs
from torchfantom.inputs.arrays import as_dense, require_finite, to_numpy
from torchfantom.inputs.scalars import as_count, as_number
from torchfantom.inputs.types import ArrayLike, Labels
from torchfantom.matrices.computed import Computed
from torchfantom.matrices.contract import Columns
from torchfantom.matrices.dense import Dense
from torchfantom.matrices.shortlists import Shortlists
from torchfantom.rules.budgets.rule import Budgets
from torchfantom.rules.contract import NOTHING, Rule
from torchfantom.rules.size import Size
from torchfantom.rules.system import of_kind
from torchfantom.runtime.device import CPU, download, resolve_device, upload
from torchfantom.runtime.memory import Budget
from torchfantom.runtime.meter import Meter
from torchfantom.runtime.threads import own_threads, split_on
from torchfantom.similarity import metrics
from torchfantom.similarity.pairs import both_widened
from torchfantom.terms.contract import Term
from torchfantom.terms.driving import PADDING
from torchfantom.terms.logdet.term import LogDet
from torchfantom.terms.modular.term import Scores
from torchfantom.terms.weighted_sum import WeightedSum

_RIDGE = 1e-3
_OFFSET = 1 - math.log(_RIDGE)  # added to each score, so that even a copy gains and greedy goes on while a row fits
_TINY = np.finfo(float).tiny
_CHUNK_ENTRIES = {"cpu": 2**23, "cuda": 2**27}  # of the features, kernels and factors of lists that are solved together
_FEW_LISTS = 16  # more are cut into an even number of chunks, for threads to share


@own_threads
def rerank(
    embeddings: ArrayLike,
    scores: ArrayLike,
    k: int,
    *,
    diversity: float = 0.5,
    groups: Labels | None = None,
    per_group: int | None = None,
    costs: ArrayLike | None = None,
    budget: float | None = None,
) -> Any:
    """The positions of k relevant and varied rows of a shortlist, in order of choice.

    It is `greedy` on (1 − diversity) · Σ_{j∈S} z_j + diversity · log det(s_SS + 0.001 · I), where z are the scores
    over their standard deviation and s is the cosine. There are fewer than k only if the limits allow no more.

    Args:
        embeddings: a shortlist `[m, features]`, or B of them, `[B, m, features]`.
        scores: `[m]` or `[B, m]`, higher for more relevant rows. Scaling or shifting them changes nothing.
        k: how many rows to choose from each shortlist.
        diversity: from 0, which gives the top k, to 1, which ignores the scores.
        groups, per_group: a label for each score, and the most rows that may share one.
        costs, budget: a cost for each score, and the most that a shortlist's chosen rows may cost.

    Returns:
        int64 `[up to k]`, or `[B, k]` padded with −1. It is a NumPy array, unless `embeddings` is a tensor.

    >>> rerank([[1.0, 0.0], [1.0, 0.0], [0.0, 1.0]], [0.9, 0.8, 0.7], 2).tolist()
    [0, 2]
    """
    k = as_count(k, "k")
    diversity = as_number(diversity, "diversity")
    if diversity > 1:
        raise ValueError(f"diversity is {diversity:g}, which is above 1. Pass a number from 0 to 1.")
    lists, relevance = _read_shortlists(embeddings, scores)
    limits = _limits(relevance.shape, groups, per_group, costs, budget)
    if not relevance.size:
        picks = np.full((len(relevance), k) if relevance.ndim > 1 else 0, PADDING, np.int64)
    elif relevance.ndim > 1:
        picks = _choose_from_each(lists, relevance, diversity, k, limits)
    else:
        picks = _choose(_objective(lists, relevance, diversity), k, limits)
    return torch.from_numpy(picks).to(embeddings.device) if isinstance(embeddings, torch.Tensor) else picks


def _read_shortlists(embeddings: ArrayLike, scores: ArrayLike) -> tuple[torch.Tensor, np.ndarray]:
    """The embeddings are searched for NaN later, and only if their lengths hint at one."""
    given = embeddings if isinstance(embeddings, torch.Tensor) else to_numpy(embeddings, "embeddings")
    axes = ("shortlists", "rows") if given.ndim > 2 else ("rows",)
    lists = as_dense(given, "embeddings", (*axes, "features"), resolve_device(None, embeddings), check=False)
    relevance = download(as_dense(scores, "scores", axes, CPU))
    if relevance.shape != lists.shape[:-1]:
        shapes = f"{relevance.shape}, but embeddings has {tuple(lists.shape)}"
        raise ValueError(f"scores has shape {shapes}. Pass one score for each row.")
    return lists, relevance


def _limits(shape: tuple[int, ...], groups: Any, per_group: Any, costs: Any, budget: Any) -> list[Rule]:
    """Over the rows of all shortlists, one after another."""
    if (groups is None) != (per_group is None):
        raise ValueError("groups and per_group have no meaning without each other. Pass both, or neither.")
    if (costs is None) != (budget is None):
        raise ValueError("costs and budget have no meaning without each other. Pass both, or neither.")
    rules = []
    if groups is not None:
        rules += as_rules(GroupLimits(_flattened(groups, "groups", shape), as_count(per_group, "per_group")))
    if costs is not None:
        rules += as_rules(Knapsack(_flattened(to_numpy(costs, "costs"), "costs", shape), budget))
    return rules


def _flattened(table: Any, name: str, shape: tuple[int, ...]) -> np.ndarray:
    table = to_numpy(table, name) if isinstance(table, torch.Tensor) else table
    array = np.asanyarray(table, object if isinstance(table, list | tuple) else None)
    if array.shape != shape:
        raise ValueError(f"{name} has shape {array.shape}, but scores has {shape}. Pass one entry for each score.")
    return array.ravel()


def _objective(lists: torch.Tensor, scores: np.ndarray, diversity: float) -> Term:
    """For one shortlist, or for several as a batch."""
    rows = Dense(lists.flatten(0, -2))
    metric = metrics.signed_cosine(rows, borrowed=True)
    if metric is None:
        require_finite(lists, "embeddings", indexed=scores.ndim == 1)
        metric = metrics.inner_product(both_widened((rows, rows)), cosine=True, signed=True)
    kernel = Computed(metric, torch.float64, Budget(rows.device), columns=Columns.ITEMS, exact_twins=False)
    variety: Term = LogDet(kernel, _RIDGE, torch.float64, None)
    if scores.ndim > 1:
        variety = cast(Term, variety.shortlisted(Shortlists(np.arange(rows.n).reshape(scores.shape), rows.device)))
    own = (1 - diversity) * _standardized(scores) + _OFFSET if diversity else _ranks(scores)
    return WeightedSum([(1.0, Scores(upload(own, rows.device))), (diversity, variety)])


def _standardized(scores: np.ndarray) -> np.ndarray:
    """Along the last axis, with a least value of 0 and a standard deviation of 1 unless all are equal."""
    scaled = scores / 2  # so that no difference overflows
    scaled -= scaled.min(-1, keepdims=True)
    scaled /= scaled.max(-1, keepdims=True) + _TINY  # nor any square
    length = scores.shape[-1]
    centred = scaled - scaled.sum(-1, keepdims=True) / length
    return scaled / np.sqrt(np.square(centred).sum(-1, keepdims=True) / length + _TINY)


def _ranks(scores: np.ndarray) -> np.ndarray:
    """From 1 up. Unlike a shift, they keep any two scores apart."""
    return float(scores.shape[-1]) - np.argsort(-scores, kind="stable").argsort()


def _choose(objective: Term, k: int, limits: list[Rule]) -> np.ndarray:
    """If greedy spends the budget too early, it runs again with as many rows as the budget can buy for a minimum."""
    picks = _greedy(objective, [Size(k), *limits])
    if len(picks) < k and (budgets := of_kind(Budgets, limits)):
        cheapness = _ranks(-budgets[0].costs[:, 0])
        most = len(_greedy(Scores(upload(cheapness, objective.device)), [Size(k), *limits]))
        return _greedy(objective, [Size(k, most), *limits]) if most > len(picks) else picks
    return picks


def _greedy(objective: Term, rules: list[Rule]) -> np.ndarray:
    return grown(Problem(objective, rules, None, None, Meter(progress=False)).open(), GREEDY)[0].items


def _choose_from_each(
    lists: torch.Tensor, scores: np.ndarray, diversity: float, k: int, limits: list[Rule]
) -> np.ndarray:
    count, length, features = lists.shape
    numbers = np.arange(scores.size).reshape(scores.shape)  # as the limits know the rows
    picks = np.full((count, k), PADDING, np.int64)
    most = min(k, length)

    def solve_together(some: slice) -> None:
        own = numbers[some]
        batch = Batched(numbers.size, own, np.ones(own.shape, bool), np.full(len(own), length), most)
        objective = _objective(lists[some], scores[some], diversity)
        problem = Problem(objective, [Size(k), *limits], None, None, Meter(progress=False), batch)
        picks[some, :most] = grow(Pool(problem, NOTHING, problem.candidates), Runs.of(len(own))).items

    alone = np.arange(count)
    if room := _CHUNK_ENTRIES[lists.device.type] // (length * (features + length + most)):
        chunks = 2 * math.ceil(count / room / 2) if lists.is_cpu and count > _FEW_LISTS else math.ceil(count / room)
        split_on(lists.device, solve_together, count, math.ceil(count / chunks))
        alone = np.flatnonzero((picks[:, :most] == PADDING).any(1)) if of_kind(Budgets, limits) else NOTHING
    for row in alone:
        own_limits = [rule.only(numbers[row], numbers.size) for rule in limits]
        found = _choose(_objective(lists[row], scores[row], diversity), k, own_limits)
        picks[row, : len(found)] = found
    return picks
