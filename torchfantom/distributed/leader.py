"""The final round: the first rank chooses among every rank's winners, scored against all the data."""

import dataclasses
import time
from typing import Any

import numpy as np
import scipy.sparse as sp
import torch

from torchfantom.algorithms.attempt import Attempt
from torchfantom.distributed.limits import joined
from torchfantom.distributed.shard import Description, Shard, Winners
from torchfantom.distributed.star import Star
from torchfantom.distributed.summed import Summed
from torchfantom.engine.problem import Problem
from torchfantom.inputs.arrays import stacked
from torchfantom.inputs.labels import from_entries
from torchfantom.objectives.base import as_term, redundancy_of, similarity_of
from torchfantom.objectives.facility_location import FacilityLocation
from torchfantom.objectives.feature_based import FeatureBased, concave_of
from torchfantom.objectives.medoids import Medoids
from torchfantom.objectives.modular import Modular
from torchfantom.rules.system import System
from torchfantom.runtime.device import CPU
from torchfantom.runtime.meter import Meter
from torchfantom.similarity.source import Source
from torchfantom.terms.contract import Term
from torchfantom.terms.pairwise.factorised import pairwise_over
from torchfantom.terms.weighted_sum import WeightedSum

_LEAST_FINAL_SHARE = 0.25  # of the time limit, however long the local round took
_MOST_DEPTH = 64  # spare sets that a rank sends for each minimum
_DEEPER = 8  # times as many each time that the minimums cannot be met


def lead(star: Star, own: Shard) -> dict[str, Any]:
    """The fields of the `Selection`, with arrays in place of tensors."""
    started = time.perf_counter()
    shards: list[Description] = star.ask("describe")
    _require_agreement({rank: shard.settings for rank, shard in enumerate(shards)})
    _require_agreement({rank: shard.shape for rank, shard in enumerate(shards) if shard.n})
    # Targets that every rank was given alike are one query, and count once.
    scoring = 1 if shards[0].digest and len({shard.digest for shard in shards}) == 1 else len(shards)
    star.ask("solve", sum(shard.targets for shard in shards[:scoring]))
    limit = own.time_limit
    if limit is not None:
        limit = max(limit - (time.perf_counter() - started), _LEAST_FINAL_SHARE * limit)
    problem, winners = _final_problem(star, own, shards, scoring, Meter(own.problem.meter.progress, limit))
    offsets = np.cumsum([0, *(shard.n for shard in shards)])
    items = np.concatenate([offset + some.items for offset, some in zip(offsets, winners, strict=False)])
    result = Attempt(problem, own.settings._replace(certifies=False)).run()
    return dataclasses.asdict(result) | {
        "indices": items[result.indices.numpy()],
        "gains": result.gains.numpy(),
        "guarantee": None,  # it would hold only among the winners
        "queries": result.queries + sum(some.queries for some in winners),
        "seconds": time.perf_counter() - started,
    }


def _require_agreement(by_rank: dict[int, dict[str, Any]]) -> None:
    first = min(by_rank, default=0)
    for rank, settings in by_rank.items():
        for name, value in settings.items():
            if value != (expected := by_rank[first].get(name)):
                raise ValueError(
                    f"The ranks disagree on {name}: rank {first} has {expected!r:.200}, but rank {rank} has "
                    f"{value!r:.200}. Give every rank the settings and limits of the whole problem."
                )


def _final_problem(
    star: Star, own: Shard, shards: list[Description], scoring: int, meter: Meter, depth: int = 1
) -> tuple[Problem, list[Winners]]:
    """If the winners cannot meet the minimums, the ranks send more."""
    winners: list[Winners] = star.ask("nominate", depth)
    places = np.cumsum([0, *(len(some.items) for some in winners)])
    include = np.concatenate([place + some.include for place, some in zip(places, winners, strict=False)])
    term = _term(star, own, shards, [some for some in winners if len(some.items)] or winners[:1], scoring)
    rules = [joined(given, [some.columns[at] for some in winners]) for at, given in enumerate(own.constraints)]
    try:
        return Problem(term, rules, None, include, meter), winners
    except ValueError as error:
        if not System(rules, term.n, CPU).is_short(include):
            raise
        if depth >= _MOST_DEPTH or meter.expired:
            raise ValueError(f"{error} Only the {term.n} items that the ranks nominated were tried.") from error
    return _final_problem(star, own, shards, scoring, meter, _DEEPER * depth)


def _term(star: Star, own: Shard, shards: list[Description], winners: list[Winners], scoring: int) -> Term:
    model = own.objective
    if isinstance(model, FeatureBased):  # its value depends on the chosen rows alone
        weights = next((shard.shape["weights"] for shard in shards if shard.n), None)
        rows = sp.vstack([some.features for some in winners])
        return as_term(FeatureBased(rows, concave=concave_of(model), weights=weights, device=CPU))
    features = stacked([some.features for some in winners])
    groups = None if winners[0].groups is None else [labels for some in winners for labels in some.groups or []]
    dtype = torch.float64 if features.dtype == np.float64 else torch.float32
    widest = max(shard.targets for shard in shards)
    if isinstance(model, Medoids):
        return Summed(star, features.shape[0], widest, torch.float64, sum(star.ask("load", features, scoring)))
    if isinstance(model, FacilityLocation):
        star.ask("load", features, scoring)
        coverage: Term = Summed(star, features.shape[0], widest, dtype)
    else:
        totals = np.sum(star.ask("totals", features, groups), 0)
        coverage = as_term(Modular(totals.astype(features.dtype), device=CPU))
    member = None if groups is None else from_entries(groups, "groups").member
    given = similarity_of(model)
    source = Source(features, given.metric, given.bandwidth, None, CPU, groups=member, derived=True)
    return WeightedSum([(1.0, coverage), (redundancy_of(model), pairwise_over(source.among_items("redundancy")))])
