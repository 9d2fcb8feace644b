"""The final round: the first rank chooses among every rank's winners, scored against all the data."""

import dataclasses
import time
from typing import Any

import numpy as np
import scipy.sparse as sp
import torch

from torchfantom.algorithms.attempt import Attempt
from torchfantom.constraints.base import Constraint, as_rules
from torchfantom.constraints.group_limits import GroupLimits, limits_of
from torchfantom.distributed.shard import Description, Shard, Winners
from torchfantom.distributed.star import Star
from torchfantom.distributed.summed import Summed
from torchfantom.engine.problem import Problem
from torchfantom.inputs.labels import from_entries
from torchfantom.matrices.shared_groups import SharedGroups
from torchfantom.matrices.stored import HostRows
from torchfantom.objectives.base import as_term
from torchfantom.objectives.facility_location import FacilityLocation
from torchfantom.objectives.feature_based import FeatureBased
from torchfantom.objectives.modular import Modular
from torchfantom.objectives.recipe import recipe_of
from torchfantom.rules.budgets.rule import Budgets
from torchfantom.rules.contract import Rule
from torchfantom.rules.counts.rule import Counts
from torchfantom.runtime.device import CPU
from torchfantom.runtime.meter import Meter
from torchfantom.similarity.source import Source
from torchfantom.terms.contract import Term
from torchfantom.terms.pairwise.factorised import pairwise_over
from torchfantom.terms.weighted_sum import WeightedSum

_LEAST_FINAL_SHARE = 0.25  # of the time limit, however long the local round took


def lead(star: Star, own: Shard) -> dict[str, Any]:
    """The fields of the `Selection`, with arrays in place of tensors."""
    started = time.perf_counter()
    shards: list[Description] = star.ask("describe")
    _require_agreement({rank: shard.settings for rank, shard in enumerate(shards)})
    _require_agreement({rank: shard.shape for rank, shard in enumerate(shards) if shard.n})
    # Targets that every rank was given alike are one query, and count once.
    scoring = 1 if shards[0].digest and len({shard.digest for shard in shards}) == 1 else len(shards)
    winners: list[Winners] = star.ask("nominate", sum(shard.targets for shard in shards[:scoring]))
    offsets = np.cumsum([0, *(shard.n for shard in shards)])
    places = np.cumsum([0, *(len(some.items) for some in winners)])
    items = np.concatenate([offset + some.items for offset, some in zip(offsets, winners, strict=False)])
    include = np.concatenate([place + some.include for place, some in zip(places, winners, strict=False)])
    present = [some for some in winners if len(some.items)] or winners[:1]
    term = _term(star, own, shards, present, scoring)
    rules = [_join(given, [some.columns[at] for some in present]) for at, given in enumerate(own.constraints)]
    limit = own.time_limit
    if limit is not None:
        limit = max(limit - (time.perf_counter() - started), _LEAST_FINAL_SHARE * limit)
    problem = Problem(term, rules, None, include, Meter(own.problem.meter.progress, limit))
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


def _term(star: Star, own: Shard, shards: list[Description], winners: list[Winners], scoring: int) -> Term:
    model = own.objective
    if isinstance(model, FeatureBased):  # its value depends on the chosen rows alone
        weights = next((shard.shape["weights"] for shard in shards if shard.n), None)
        rows = sp.vstack([some.features for some in winners])
        curve = own.concave.curve
        concave = curve.function if callable(curve.summand) else curve.function.__name__  # "sqrt" or "log1p"
        return as_term(FeatureBased(rows, concave=concave, weights=weights, device=CPU))
    features = _stacked([some.features for some in winners])
    groups = None if winners[0].groups is None else [labels for some in winners for labels in some.groups or []]
    dtype = torch.float64 if features.dtype == np.float64 else torch.float32
    if isinstance(model, FacilityLocation):
        star.ask("load", features, scoring)
        coverage: Term = Summed(star, features.shape[0], max(shard.targets for shard in shards), dtype)
    else:
        totals = np.sum(star.ask("totals", features, groups), 0)
        coverage = as_term(Modular(totals.astype(features.dtype), device=CPU))
    shared = None if groups is None else SharedGroups(from_entries(groups, "groups").member, CPU)
    source, redundancy, *_ = recipe_of(model)
    among = Source(features, source.metric, source.bandwidth, None, CPU, derived=True).among_items("redundancy", shared)
    return WeightedSum([(1.0, coverage), (redundancy, pairwise_over(among))])


def _stacked(blocks: list[HostRows]) -> HostRows:
    """Sparse if any rank's rows are."""
    if any(map(sp.issparse, blocks)):
        return sp.vstack([sp.csr_array(block) for block in blocks], format="csr")
    return np.concatenate(blocks)


def _join(constraint: Constraint, columns: list[Any]) -> Rule:
    """Its rule over all ranks' winners."""
    if isinstance(constraint, GroupLimits):
        groups = from_entries([labels for column in columns for labels in column], "groups")
        return Counts.of(groups, limits_of(constraint))
    (rule,) = as_rules(constraint)
    if isinstance(rule, Budgets):
        costs, tolerances = zip(*columns, strict=True)
        return Budgets(np.concatenate(costs), rule.budgets, np.min(tolerances, 0))
    return rule
