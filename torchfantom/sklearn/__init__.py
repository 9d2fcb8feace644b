"""Choosing rows the scikit-learn way."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, Self, TypeAlias

import numpy as np
import torch
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from torchfantom.algorithms.baselines import density_greedy
from torchfantom.algorithms.maximize import maximize
from torchfantom.algorithms.selection import Selection
from torchfantom.constraints.base import Constraint, as_rules
from torchfantom.constraints.cardinality import Cardinality
from torchfantom.constraints.knapsack import Knapsack
from torchfantom.inputs.arrays import as_vector, to_numpy
from torchfantom.inputs.items import as_items
from torchfantom.inputs.scalars import as_flag
from torchfantom.inputs.types import ArrayLike
from torchfantom.objectives.base import Objective, as_term
from torchfantom.objectives.facility_location import FacilityLocation
from torchfantom.objectives.medoids import Medoids
from torchfantom.objectives.modular import Modular
from torchfantom.rules.system import System
from torchfantom.runtime.device import CPU
from torchfantom.runtime.notices import warn
from torchfantom.sklearn.arguments import (
    in_own_terms,
    is_fraction,
    length_of_y,
    options_of,
    require_entries,
    require_options,
    size_of,
    tenth_of,
)
from torchfantom.sklearn.classes import PerClass, class_limits
from torchfantom.sklearn.rows import (
    REPRESENTING,
    Likeness,
    Rows,
    as_rows,
    other_targets,
    representatives,
    represented,
    take,
)
from torchfantom.sklearn.stream import cheapest_of_each, condensed, require_streamable, so_far

__all__ = ["SubsetSelector"]

PerRow: TypeAlias = ArrayLike | None  # an entry for each row of X

_MOST_LABELLED = 10**8  # pairs of a row and a chosen one that are compared for `labels_` alone


class SubsetSelector(BaseEstimator):
    """Keeps the rows of X that maximize an objective, by default facility location: Σ_i max_{j∈S} s_ij.

    Args:
        size: the most rows to keep, or a fraction of them between 0 and 1. With no limit of any kind, a tenth.
        exact: keep exactly `size` rows, or all if there are fewer, even if some add nothing.
        per_class: the most rows of each class of y: an int, or a mapping from class to int.
        min_per_class: the fewest, in the same forms.
        budget: the most that the rows' `costs`, which `fit` takes, may add up to.
        metric: passed to the objective, unless it is `None`. `Medoids` gets it as its `distance`.
        objective: makes the objective from X. Use `functools.partial` to set its options, such as the device.
        solver: any solver, by default `maximize`. Use `functools.partial` to set its options, such as the seed.

    Attributes:
        indices_: `[size]`, the positions of the chosen rows, in order of choice. In a stream they count from its start.
        rows_, y_: the chosen rows of X and of y.
        labels_: `[n]`, what `predict` gives for the rows of the last fit or batch, or −1 if none was chosen. Where
            `weights_` is `None`, so is this if X holds no features, or if n · size is above 1e8.
        weights_: `[size]`, the number or weight of the rows that each chosen one represents, for `sample_weight`.
            `None` unless the objective is a `FacilityLocation` or `Medoids`.
        selection_: the solver's `Selection`, with its tensors on the CPU.
        n_samples_seen_: the number of rows so far.

    >>> X, y = [[1.0, 0.0], [1.0, 0.1], [1.0, 0.2], [0.0, 1.0]], ["a", "a", "a", "b"]
    >>> SubsetSelector(per_class=1).fit_resample(X, y)
    ([[1.0, 0.1], [0.0, 1.0]], ['a', 'b'])
    """

    min_per_class: PerClass = None  # for pickles of release 0.1.0
    exact: bool = False  # likewise, and of 0.2.0
    labels_: np.ndarray | None
    _kept: Rows  # what stands for the rows so far
    _likeness: Likeness
    _default_size: int

    def __init__(
        self,
        size: float | None = None,
        *,
        per_class: int | Mapping[Any, int] | None = None,
        min_per_class: int | Mapping[Any, int] | None = None,
        budget: float | None = None,
        metric: str | None = None,
        objective: Callable[..., Objective] | None = None,
        solver: Callable[..., Selection] | None = None,
        exact: bool = False,
    ) -> None:
        self.size = size
        self.exact = exact
        self.per_class = per_class
        self.min_per_class = min_per_class
        self.budget = budget
        self.metric = metric
        self.objective = objective
        self.solver = solver

    def fit(self, X: ArrayLike, y: PerRow = None, *, costs: PerRow = None, sample_weight: PerRow = None) -> Self:
        """Choose among the rows of X `[n, features]`, which have the classes y `[n]` and the `costs` `[n]`.

        `sample_weight` `[n]` says how much each row counts. One of weight 0 is not chosen.
        """
        require_entries(X)
        objective = self._objective(X)
        rows = self._rows(X, y, costs, sample_weight, objective.n, 0)
        objective = objective if rows.weights is None else self._weighted(objective, rows)
        size = tenth_of(rows)
        selection = self._solve(objective, rows, size, (self.per_class, self.min_per_class), is_stream=False)
        validate_data(self, X, skip_check_array=True)  # records the number and names of the features
        self._kept, self._default_size = self._record(selection, objective, rows, 0), size
        self.n_samples_seen_ = objective.n
        return self

    def partial_fit(
        self, X: ArrayLike, y: PerRow = None, *, costs: PerRow = None, sample_weight: PerRow = None
    ) -> Self:
        """Take in the next batch of a stream, and choose again among all rows so far. The arguments are `fit`'s.

        It keeps 1,000 weighted rows, or four for each chosen one if that is more. Every limit holds after every batch,
        and `min_per_class` as far as the rows so far allow. A batch that is refused changes nothing.
        """
        require_entries(X)
        if is_fraction(self.size):
            raise ValueError(
                f"size is the fraction {self.size}, which would grow with the stream. Pass a number of rows."
            )
        features, started = as_rows(X), hasattr(self, "indices_")
        if started:
            self._require_state()
        seen = self.n_samples_seen_ if started else 0
        rows = self._rows(features, y, costs, sample_weight, features.shape[0], seen)
        if started:
            validate_data(self, X, skip_check_array=True, reset=False)
            rows = self._kept.then(rows, has_classes=self._has_classes)
        objective = self._objective(rows.X)
        require_streamable(objective)
        if Likeness.of(objective, self.metric).is_precomputed:
            raise ValueError("metric is 'precomputed', so batches cannot be compared. Pass their features instead.")
        if sample_weight is not None or (started and isinstance(objective, REPRESENTING)):
            objective = self._weighted(objective, rows)
        size = self._default_size if started else tenth_of(rows)
        per_class = so_far(self.per_class, self.min_per_class, rows) if self._has_classes else (None, None)
        selection = self._solve(objective, rows, size, per_class, is_stream=True)
        chosen = selection.indices.numpy(force=True)
        kept = condensed(rows, objective, chosen, cheapest_of_each(self.min_per_class, rows), self.budget)
        if objective.n < seen + features.shape[0]:  # what was proven holds only for the rows that were kept
            selection = replace(selection, upper_bound=None, guarantee=None, random_value=None)
        validate_data(self, X, skip_check_array=True, reset=not started)
        self._record(selection, objective, rows, objective.n - features.shape[0])
        self._kept, self._default_size = kept.take(np.arange(len(kept.places))), size  # a copy, should X be reused
        self.n_samples_seen_ = seen + features.shape[0]
        return self

    def fit_resample(
        self, X: ArrayLike, y: PerRow = None, *, costs: PerRow = None, sample_weight: PerRow = None
    ) -> tuple[Any, Any]:
        """`fit`, and return the chosen rows of X and of y, in the containers that they came in."""
        self.fit(X, y, costs=costs, sample_weight=sample_weight)
        return take(X, self.indices_), None if y is None else take(y, self.indices_)

    def fit_predict(
        self, X: ArrayLike, y: PerRow = None, *, costs: PerRow = None, sample_weight: PerRow = None
    ) -> np.ndarray:
        """`fit`, and return `labels_`."""
        labels = self.fit(X, y, costs=costs, sample_weight=sample_weight).labels_
        self.labels_ = labels = self.predict(X) if labels is None else labels
        return labels

    def predict(self, X: ArrayLike) -> np.ndarray:
        """`[rows]`: for each row of X, the position in `indices_` of the chosen row that is most like it.

        It goes by the objective's metric, or else by the cosine. For a precomputed one, X has a column for each of the
        rows that were fitted; but the fitted matrix itself is read as `fit` read it, with a column for each target.
        """
        check_is_fitted(self)
        self._require_state()
        rows = X if self._likeness.is_precomputed else as_rows(X)
        validate_data(self, X, skip_check_array=True, reset=False)
        if not len(self.indices_):
            raise ValueError("No rows were chosen, so X has no representatives. Relax the limits, and fit again.")
        return self._likeness.nearest(rows, self.rows_, self.indices_, self.n_samples_seen_)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        options = options_of(self.objective)
        tags.input_tags.pairwise = "precomputed" in (self.metric, options.get("metric"), options.get("distance"))
        return tags

    @property
    def _has_classes(self) -> bool:
        return self.per_class is not None or self.min_per_class is not None

    def _require_state(self) -> None:
        if not hasattr(self, "rows_"):
            raise ValueError("This selector was fitted by release 0.1.0, which did not keep the rows. Fit it again.")

    def _rows(self, X: Any, y: Any, costs: Any, sample_weight: Any, count: int, seen: int) -> Rows:
        if y is not None and (length := length_of_y(y)) != count:
            raise ValueError(f"y has length {length}, but X has {count} rows. Pass one class for each row.")
        if y is None and self._has_classes:
            name = "min_per_class" if self.per_class is None else "per_class"
            raise ValueError(f"{name} is set, but y is None. Pass the classes as y.")
        if (self.budget is None) != (costs is None):
            raise ValueError("budget and costs only work together. Set budget, and pass costs to fit.")
        if costs is not None:
            as_vector(costs, "costs", count, "rows", torch.float64, CPU)
            costs = to_numpy(costs, "costs")  # in their own precision, which sets the budget's tolerance
        if sample_weight is not None:
            sample_weight = as_vector(sample_weight, "sample_weight", count, "rows", torch.float64, CPU).numpy()
            if not (seen or sample_weight.any()):
                raise ValueError("sample_weight is zero for every row. Give some row a weight above zero.")
        return Rows(X, y, costs, sample_weight, seen + np.arange(count))

    def _objective(self, X: ArrayLike, **options: Any) -> Objective:
        for name in ("objective", "solver"):
            given = getattr(self, name)
            if given is not None and (not callable(given) or isinstance(given, Objective)):
                raise ValueError(f"{name} is {given!r}. Pass a class or function, such as GraphCut or greedy.")
        make = self.objective or FacilityLocation
        if self.metric is not None:
            options["distance" if getattr(make, "func", make) is Medoids else "metric"] = self.metric
        try:
            objective = make(X, **options)
        except TypeError:
            require_options(make, options)
            raise
        as_term(objective)  # which refuses anything else
        return objective

    def _weighted(self, objective: Objective, rows: Rows) -> Objective:
        if not isinstance(objective, REPRESENTING):
            raise ValueError(
                f"sample_weight has no meaning for a {type(objective).__name__}, which represents no rows. "
                "Leave it out, or use FacilityLocation or Medoids."
            )
        if other_targets(objective) not in (None, objective.n):
            raise ValueError(
                "objective has targets, which the weights of rows do not apply to. Leave targets out, or use fit "
                "without sample_weight."
            )
        if options_of(self.objective).get("weights") is not None:
            warn("objective sets weights, which the weights of the rows replace. Pass them all as sample_weight.")
        return self._objective(rows.X, weights=rows.weights)

    @in_own_terms()
    def _solve(
        self, objective: Objective, rows: Rows, default_size: int, per_class: tuple[PerClass, PerClass], is_stream: bool
    ) -> Selection:
        constraints: list[Constraint] = [class_limits(rows.y, *per_class)] if self._has_classes else []
        if self.budget is not None:
            constraints.append(Knapsack(rows.costs, self.budget))
        size = None if self.size is None else size_of(self.size, objective.n)
        if size is None and self.per_class is None and self.budget is None:
            size = max(default_size, int(System(as_rules(constraints), objective.n, CPU).counts.minimums.sum()))
        eligible = rows.eligible
        if (candidates := options_of(self.solver).get("candidates")) is not None:
            eligible &= np.isin(np.arange(objective.n), as_items(candidates, "candidates", objective.n))
        options: dict[str, Any] = {} if eligible.all() else {"candidates": eligible}

        def sized(least: int) -> list[Constraint]:
            if size is None and not least:
                return constraints
            return [Cardinality(objective.n if size is None else size, at_least=least), *constraints]

        def as_many_as_fit() -> int:
            return len(density_greedy(Modular(np.ones(objective.n), device=CPU), sized(0), **options).indices)

        solver, least = self.solver or maximize, 0
        if as_flag(self.exact, "exact"):
            if size is None:
                raise ValueError("exact=True has no number of rows to keep, as size is None. Set size.")
            least = as_many_as_fit() if is_stream else min(size, int(eligible.sum()))
        selection = solver(objective, sized(least), **options)
        if not len(selection.indices) and isinstance(objective, REPRESENTING) and as_many_as_fit():
            return solver(objective, sized(1), **options)  # rows that are all alike still need one to stand for them
        return selection

    def _labels(self, rows: Rows, chosen: np.ndarray) -> np.ndarray | None:
        """Where the objective gives none, or gives those of other targets."""
        count = len(rows.places)
        if not len(chosen):
            return np.full(count, -1)
        if count * len(chosen) <= _MOST_LABELLED:
            with suppress(ValueError, IndexError):  # your own objective may take any X
                return self._likeness.nearest(rows.X, self.rows_, chosen, count)
        return None

    def _record(self, selection: Selection, objective: Objective, rows: Rows, earlier: int) -> Rows:
        """Set the fitted attributes, and return the chosen rows. All are on the CPU, so that any machine loads them.

        The first rows are from `earlier` batches.
        """
        chosen = selection.indices.numpy(force=True)
        labels, picked = representatives(objective, chosen, rows), rows.take(chosen)
        weights = represented(labels, len(chosen), rows)
        if isinstance(objective, REPRESENTING) and not len(chosen):
            weights = chosen
        self.rows_, self.y_ = (part.detach().cpu() if isinstance(part, torch.Tensor) else part for part in picked[:2])
        self.indices_, self.weights_ = picked.places, weights
        self.selection_ = replace(selection, indices=torch.from_numpy(picked.places), gains=selection.gains.cpu())
        self._likeness = Likeness.of(objective, self.metric)
        if labels is None or other_targets(objective) is not None:
            labels = self._labels(rows, chosen)
        self.labels_ = None if labels is None else labels[earlier:]
        return picked._replace(X=self.rows_, y=self.y_).standing_for(weights)
