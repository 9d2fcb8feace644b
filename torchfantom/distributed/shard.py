"""What one rank does with its own rows."""

import hashlib
from collections.abc import Hashable
from typing import Any, NamedTuple, cast

import numpy as np
import scipy.sparse as sp
import torch

from torchfantom.algorithms.approximating import Rounds, Split
from torchfantom.algorithms.attempt import Attempt
from torchfantom.algorithms.maximize import as_settings
from torchfantom.algorithms.posing import pose
from torchfantom.algorithms.refining import Settings
from torchfantom.constraints.base import as_rules, listed
from torchfantom.distributed.limits import column, named, signature, spares
from torchfantom.distributed.summed import Share
from torchfantom.engine.loop import grown
from torchfantom.engine.problem import Problem
from torchfantom.engine.runs import Runs
from torchfantom.inputs.labels import from_entries
from torchfantom.inputs.scalars import as_flag, as_number
from torchfantom.inputs.types import Items
from torchfantom.matrices.stored import HostRows, Stored
from torchfantom.objectives.base import as_term, redundancy_of, similarity_of, source_of
from torchfantom.objectives.facility_location import FacilityLocation
from torchfantom.objectives.feature_based import FeatureBased
from torchfantom.objectives.graph_cut import GraphCut
from torchfantom.objectives.medoids import Medoids
from torchfantom.rules.contract import NOTHING
from torchfantom.rules.system import System
from torchfantom.runtime.device import download, upload
from torchfantom.runtime.meter import Meter
from torchfantom.runtime.notices import silenced
from torchfantom.similarity.distance_source import DistanceSource
from torchfantom.similarity.focus import narrows
from torchfantom.similarity.source import Source
from torchfantom.terms.concave.term import Concave
from torchfantom.terms.coverage.term import Coverage
from torchfantom.terms.weighted_sum import WeightedSum

Labels = list[list[Hashable]]
_WINNERS_PER_MEMBER = 4
_LEAST_WINNERS = 150
_LOCAL_SHARE = 0.5  # of the time limit
_PRICES = 0.5 ** np.arange(10)  # of the best set's worth, for all of the budgets
_CURVE_SAMPLES = (0, 0.5, 3)  # where the ranks' concave functions are compared


class Description(NamedTuple):
    n: int
    settings: dict[str, Any]  # all ranks must agree on these
    shape: dict[str, Any]  # and on these, unless they have no rows
    targets: int
    digest: bytes | None  # of explicit targets and their weights


class Winners(NamedTuple):
    items: np.ndarray  # [winners], in the shard, ascending
    include: np.ndarray  # their positions among `items`
    features: HostRows  # [winners, features]
    groups: Labels | None  # GraphCut's
    columns: list[Any]  # for each constraint
    queries: int


class Options(NamedTuple):
    """This rank's arguments of `maximize`, not yet checked."""

    epsilon: float
    seed: int
    time_limit: float | None
    bound: bool
    effort: float
    gap: float | None
    approximate: bool
    candidates: Items | None
    include: Items | None
    progress: bool | None


class Shard:
    """The public methods are what the leader asks for, in this order. Each sets what the later ones need."""

    time_limit: float | None
    system: System  # the constraints as given
    problem: Problem  # the local round's
    settings: Settings
    approximates: bool
    best: np.ndarray  # the winners, without the spares for minimums
    share: Share

    def __init__(self, objective: Any, constraints: Any, options: Options, rank: int) -> None:
        self.objective = objective
        self.constraints = constraints
        self.options = options
        self.rank = rank

    def describe(self) -> Description:
        """Check this rank's arguments."""
        objective, options = self.objective, self.options
        if not isinstance(objective, FacilityLocation | Medoids | GraphCut | FeatureBased):
            raise ValueError(
                f"objective is a {type(objective).__name__}, which cannot be distributed. "
                "Use FacilityLocation, Medoids, GraphCut or FeatureBased, or solve on one machine."
            )
        self.time_limit = None if options.time_limit is None else as_number(options.time_limit, "time_limit")
        local_limit = None if self.time_limit is None else _LOCAL_SHARE * self.time_limit
        self.constraints = constraints = listed(self.constraints)
        signatures = [signature(constraint) for constraint in constraints]
        self.system = System(as_rules(constraints), objective.n, objective.device)
        self.problem = self._local_problem(local_limit)
        if options.gap is not None:
            raise ValueError("gap needs a bound, and none is proven across ranks. Use effort or time_limit instead.")
        self.settings = as_settings(self.problem, options.epsilon, options.seed, options.bound, options.effort, None)
        self.approximates = as_flag(options.approximate, "approximate")
        settings = {
            "objective": type(objective).__name__,
            "epsilon": self.settings.epsilon,
            "effort": self.settings.effort,
            "seed": self.settings.seed,
            "time_limit": self.time_limit,
            "constraints": signatures,
        }
        if isinstance(objective, FeatureBased):
            concave = _concave(objective)
            shape = {
                "the number of features": concave.matrix.width,
                "weights": None if concave.weights is None else concave.weights.tolist(),
                "concave": [concave.curve.at(point, objective.device) for point in _CURVE_SAMPLES],
            }
            return Description(objective.n, settings, shape, 0, None)
        source = self._source
        settings |= _distance_settings(objective) if isinstance(objective, Medoids) else _metric_settings(objective)
        shape = {"the number of features": self._data.shape[1]}
        if isinstance(objective, GraphCut):
            shape["whether there are groups"] = similarity_of(objective).groups is not None
            return Description(objective.n, settings, shape, objective.n, None)
        digest = None if source.targets is None else _digest(source.targets, source.weights)
        return Description(objective.n, settings, shape, _coverage(objective).matrix.width, digest)

    def solve(self, targets: int) -> None:
        """The winners are the items of the best local sets, and of those that are best at other prices."""
        problem, objective = self.problem, self.objective
        if not isinstance(objective, FeatureBased):
            # The local targets stand for all, so that the penalty keeps its proportion.
            own = objective.n if isinstance(objective, GraphCut) else _coverage(objective).matrix.width
            (_, coverage), *penalty = problem.term.parts()
            problem.term = WeightedSum([(targets / max(own, 1), coverage), *penalty], budget=problem.term.budget)
        sets = self._good_sets()
        ranked = np.fromiter(dict.fromkeys(np.concatenate(sets).tolist()), np.int64)
        self.best = ranked[: max(_WINNERS_PER_MEMBER * len(sets[0]), _LEAST_WINNERS)]

    def nominate(self, depth: int) -> Winners:
        """Those, and `depth` spare sets for each minimum."""
        problem, objective = self.problem, self.objective
        items = np.unique(np.concatenate([self.best, *spares(self.system, problem.candidates, depth)]))
        membership = similarity_of(objective).groups if isinstance(objective, GraphCut) else None
        groups = membership.of(items) if membership else None
        columns = [column(constraint, items) for constraint in self.constraints]
        include = np.searchsorted(items, problem.include)
        return Winners(items, include, self._features(items), groups, columns, problem.meter.effort.queries)

    def load(self, features: HostRows, ranks: int) -> float:
        """Build this rank's share of how well the winners represent the targets. Return its value for the empty set."""
        source, weights = self._source, _coverage(self.objective).weights
        targets = self._data if source.targets is None else source.targets
        if self.rank >= ranks:
            targets, weights = targets.emptied(), None
        coverage = self._against(features, targets, weights)
        self.share = Share(coverage.prepare(np.arange(coverage.n), Meter(self.options.progress)))
        return coverage.empty

    def totals(self, features: HostRows, groups: Labels | None) -> np.ndarray:
        """This rank's share of each winner's similarity to all items."""
        matrix = self._against(features, self._data, None).matrix
        winners, own = torch.arange(matrix.n, device=matrix.device), similarity_of(self.objective).groups
        if groups is None or own is None or not matrix.n or not matrix.width:
            return download(matrix.all_sums(winners, Meter(self.options.progress)))
        member = from_entries([own.labels, *groups], "groups").member[1:, : len(own.labels)]  # in this rank's codes
        blocks = matrix.blocks(winners)
        return np.concatenate(
            [(member[chunk] @ own.member.T).multiply(download(block)).sum(1) for chunk, block in blocks]
        )

    @property
    def _source(self) -> Source | DistanceSource:
        return cast(Source | DistanceSource, source_of(self.objective))

    @property
    def _data(self) -> Stored:
        return cast(Stored, self._source.data)

    def _local_problem(self, time_limit: float | None) -> Problem:
        """It has the minimums as far as the shard has items for them, or none if it cannot meet even those."""
        options = self.options
        free = pose(self.objective, (), options.candidates, options.include, options.progress, time_limit)

        def with_minimums_for(items: np.ndarray) -> Problem:
            rules = [rule.lowered(items) for rule in self.system.given]
            return Problem(free.term, rules, free.candidates, free.include, free.meter)

        try:
            return with_minimums_for(np.union1d(free.candidates, free.include))
        except ValueError:
            return with_minimums_for(NOTHING)

    def _good_sets(self) -> list[np.ndarray]:
        """The local answer comes first."""
        problem = self.problem
        if split := Split.of(problem, only_if_long=not self.approximates):
            rounds = Rounds(problem, split, self.settings)
            return [rounds.run().indices.numpy(force=True), *reversed(rounds.met)]
        attempt = Attempt(problem, self.settings)
        sets = [attempt.run().indices.numpy(force=True)]
        if refiner := attempt.refiner:
            prices = (refiner.elite.best.value - problem.term.empty) * _PRICES
            priced = grown(refiner.pool, Runs.of(each=len(prices), prices=prices)) if problem.knapsacks else []
            sets += [path.items for path in (*priced, *attempt.answers)]
            sets += [*(found.items for found in refiner.elite.sets), *(path.items for path in attempt.met)]
        return sets

    def _features(self, items: np.ndarray) -> HostRows:
        if not isinstance(self.objective, FeatureBased):
            return self._data.take(upload(items, self._data.device)).on_host()
        matrix = cast(Stored, _concave(self.objective).matrix)
        return sp.csr_array(matrix.take(upload(items, matrix.device)).on_host())

    def _against(self, features: HostRows, targets: Stored, weights: torch.Tensor | None) -> Coverage:
        own = self._source
        if isinstance(own, DistanceSource):
            given = own.arguments()
            given.update(data=features, targets=targets.as_given(), weights=weights, neighbors=None, device=own.device)
            with silenced():  # each rank has warned of its own rows
                return _coverage(Medoids(**given))
        settings = own.metric, own.bandwidth, own.budget.limit, own.device
        source = Source(features, *settings, targets=targets.as_given(), weights=weights, derived=True)
        return Coverage(source.to_targets(), source.weights, source.budget)


def _distance_settings(objective: Medoids) -> dict[str, Any]:
    source = cast(DistanceSource, source_of(objective))
    if source.distance == "precomputed":
        raise ValueError("distance='precomputed' has no distances to other ranks' rows. Pass features instead.")
    return {"distance": named(source.distance)}


def _metric_settings(objective: FacilityLocation | GraphCut) -> dict[str, Any]:
    source = similarity_of(objective)
    if isinstance(objective, FacilityLocation) and narrows(source):
        raise ValueError(
            "objective has groups, query or known, which cannot be distributed. Leave them out, or solve on one "
            "machine. With groups, each rank can solve its own with torchfantom.maximize."
        )
    if source.metric in ("precomputed", "euclidean") or (source.metric == "rbf" and source.bandwidth is None):
        raise ValueError(
            f"metric={source.metric!r} depends on this rank's rows, so ranks would disagree. "
            "Use 'cosine', 'dot', 'jaccard', or 'rbf' with an explicit bandwidth."
        )
    return {"metric": source.metric, "bandwidth": source.bandwidth, "redundancy": redundancy_of(objective)}


def _digest(targets: Stored, weights: torch.Tensor | None) -> bytes:
    """The same for the same numbers, in whichever form and precision a rank holds them."""
    rows = sp.csr_array(targets.on_host())
    parts = [rows.indptr, rows.indices, rows.data, *([] if weights is None else [download(weights)])]
    return hashlib.sha256(b"".join(part.astype(np.float64).tobytes() for part in parts)).digest()


def _concave(objective: FeatureBased) -> Concave:
    return cast(Concave, as_term(objective))


def _coverage(objective: FacilityLocation | Medoids) -> Coverage:
    (_, coverage), *_ = as_term(objective).parts()
    return cast(Coverage, coverage)
