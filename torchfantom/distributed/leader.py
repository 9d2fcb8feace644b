"""The final round: the first rank chooses among every rank's winners, scored against all the data."""

import dataclasses
import time
from typing import Any

import numpy as np
import scipy.sparse as sp
import torch

from torchfantom.algorithms.maximize import maximize
from torchfantom.constraints.base import Constraint
from torchfantom.constraints.group_limits import GroupLimits
from torchfantom.constraints.knapsack import Knapsack
from torchfantom.distributed.shard import Description, Shard, Winners
from torchfantom.distributed.star import Star
from torchfantom.distributed.summed import Summed
from torchfantom.inputs.labels import from_entries
from torchfantom.objectives.base import Objective, Sum
from torchfantom.objectives.facility_location import FacilityLocation
from torchfantom.objectives.feature_based import FeatureBased
from torchfantom.objectives.graph_cut import GraphCut
from torchfantom.objectives.modular import Modular
from torchfantom.runtime.device import CPU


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
    result = maximize(
        _objective(star, own, shards, present, scoring),
        [
            _join(constraint, [some.columns[at] for some in present])
            for at, constraint in enumerate(own.problem.system.constraints)
        ],
        epsilon=own.epsilon,
        seed=own.seed,
        time_limit=None
        if own.time_limit is None
        else max(own.time_limit - (time.perf_counter() - started), own.time_limit / 4),
        bound=False,
        include=include,
        progress=own.options["progress"],
    )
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


def _objective(star: Star, own: Shard, shards: list[Description], winners: list[Winners], scoring: int) -> Objective:
    model = own.objective
    if isinstance(model, FeatureBased):  # its value depends on the chosen rows alone
        weights = next((shard.shape["weights"] for shard in shards if shard.n), None)
        rows = sp.vstack([some.features for some in winners])
        return FeatureBased(rows, concave=model._concave, weights=weights, device=CPU)
    features = np.concatenate([some.features for some in winners])
    groups = None if winners[0].groups is None else [labels for some in winners for labels in some.groups or []]
    dtype = torch.from_numpy(features).dtype
    if isinstance(model, FacilityLocation):
        star.ask("load", features, scoring)
        coverage: Objective = Summed(star, len(features), max(shard.targets for shard in shards), dtype)
    else:
        coverage = Modular(np.sum(star.ask("totals", features, groups), 0).astype(features.dtype), device=CPU)
    member = None if groups is None else from_entries(groups, "groups").member
    source = model._source
    among = GraphCut(features, metric=source.metric, bandwidth=source.bandwidth, groups=member, device=CPU)
    return Sum([(1.0, coverage), (model._redundancy, among._penalty)])


def _join(constraint: Constraint, columns: list[Any]) -> Constraint:
    """The same constraint, over all ranks' winners."""
    if isinstance(constraint, GroupLimits):
        groups = from_entries([labels for column in columns for labels in column], "groups")
        limits = [constraint._named.get(label, constraint._default) for label in groups.labels]
        return GroupLimits(groups.member, {code: most for code, most in enumerate(limits) if most is not None})
    if isinstance(constraint, Knapsack):
        joined = Knapsack(np.concatenate([costs for costs, _ in columns]), constraint._budget)
        joined._capacity = min(capacity for _, capacity in columns)
        return joined
    return constraint
