"""Choosing rows the scikit-learn way."""

from collections.abc import Callable, Mapping, Sized
from dataclasses import replace
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
import torch
from sklearn.base import BaseEstimator
from sklearn.utils import Tags, _safe_indexing
from sklearn.utils.validation import validate_data

from torchfantom.algorithms.maximize import maximize
from torchfantom.algorithms.selection import Selection
from torchfantom.constraints.base import Constraint
from torchfantom.constraints.cardinality import Cardinality
from torchfantom.constraints.group_limits import GroupLimits
from torchfantom.constraints.knapsack import Knapsack
from torchfantom.inputs.scalars import as_count
from torchfantom.inputs.tables import is_table
from torchfantom.inputs.types import ArrayLike
from torchfantom.objectives.base import Objective
from torchfantom.objectives.facility_location import FacilityLocation

__all__ = ["SubsetSelector"]


class SubsetSelector(BaseEstimator):
    """Keeps the rows of X that maximize an objective, by default facility location: Σ_i max_{j∈S} s_ij.

    Args:
        size: the most rows to keep. With no limit of any kind, a tenth of them.
        per_class: the most rows of each class of y: an int, or a mapping from class to int.
        budget: the most that the rows' `costs`, which `fit` takes, may add up to.
        metric: passed to the objective, unless it is `None`.
        objective: makes the objective from X. Use `functools.partial` to set its options, such as the device.
        solver: any solver, by default `maximize`. Use `functools.partial` to set its options, such as the seed.

    Attributes:
        indices_: `[size]`, the positions of the chosen rows, in order of choice.
        weights_: `[size]`, how many rows each chosen one represents, for `sample_weight`. `None` unless the objective
            is a `FacilityLocation`.
        selection_: the solver's `Selection`, with its tensors on the CPU.

    >>> X, y = [[1.0, 0.0], [1.0, 0.1], [1.0, 0.2], [0.0, 1.0]], ["a", "a", "a", "b"]
    >>> SubsetSelector(per_class=1).fit_resample(X, y)
    ([[1.0, 0.1], [0.0, 1.0]], ['a', 'b'])
    """

    def __init__(
        self,
        size: int | None = None,
        *,
        per_class: int | Mapping[Any, int] | None = None,
        budget: float | None = None,
        metric: str | None = None,
        objective: Callable[..., Objective] | None = None,
        solver: Callable[..., Selection] | None = None,
    ) -> None:
        self.size = size
        self.per_class = per_class
        self.budget = budget
        self.metric = metric
        self.objective = objective
        self.solver = solver

    def fit(self, X: ArrayLike, y: ArrayLike | None = None, *, costs: ArrayLike | None = None) -> Self:
        """Choose among the rows of X `[n, features]`, which have the classes y `[n]` and the `costs` `[n]`."""
        for name in ("objective", "solver"):
            given = getattr(self, name)
            if given is not None and (not callable(given) or isinstance(given, Objective)):
                raise ValueError(f"{name} is {given!r}. Pass a class or function, such as GraphCut or greedy.")
        _require_entries(X)
        options: dict[str, Any] = {} if self.metric is None else {"metric": self.metric}
        objective = (self.objective or FacilityLocation)(X, **options)
        if y is not None and (length := _length(y)) != objective.n:
            raise ValueError(f"y has length {length}, but X has {objective.n} rows. Pass one class for each row.")
        selection = (self.solver or maximize)(objective, self._constraints(objective.n, y, costs))
        validate_data(self, X, skip_check_array=True)  # records the number and names of the features
        # On the CPU, a fitted selector can be loaded on a machine that has no GPU.
        self.selection_ = replace(selection, indices=selection.indices.cpu(), gains=selection.gains.cpu())
        self.indices_, self.weights_ = self.selection_.indices.numpy(), None
        if isinstance(objective, FacilityLocation):
            assigned = objective.assign(self.indices_).numpy(force=True) if len(self.indices_) else self.indices_
            self.weights_ = np.bincount(assigned, minlength=objective.n)[self.indices_]
        return self

    def fit_resample(
        self, X: ArrayLike, y: ArrayLike | None = None, *, costs: ArrayLike | None = None
    ) -> tuple[Any, Any]:
        """`fit`, and return the chosen rows of X and of y, in the containers that they came in."""
        self.fit(X, y, costs=costs)
        return self._take(X), None if y is None else self._take(y)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _take(self, rows: Any) -> Any:
        if is_table(rows):
            return rows.take(self.indices_) if hasattr(rows, "take") else rows[self.indices_]
        if isinstance(rows, torch.Tensor):
            indices = torch.as_tensor(self.indices_, device=rows.device)
            return (rows if rows.layout == torch.strided else rows.to_sparse_coo()).index_select(0, indices)
        return _safe_indexing(rows.tocsr() if sp.issparse(rows) else rows, self.indices_)

    def _constraints(self, n: int, y: Any, costs: Any) -> list[Constraint]:
        constraints: list[Constraint] = [] if self.size is None else [Cardinality(as_count(self.size, "size"))]
        if self.per_class is not None:
            if y is None:
                raise ValueError("per_class is set, but y is None. Pass the classes as y.")
            column = getattr(y, "shape", ())[1:] == (1,)
            constraints.append(GroupLimits(np.asarray(y)[:, 0] if column else y, self.per_class))
        if (self.budget is None) != (costs is None):
            raise ValueError("budget and costs only work together. Set budget, and pass costs to fit.")
        if self.budget is not None:
            constraints.append(Knapsack(costs, self.budget))
        return constraints or [Cardinality(-(-n // 10))]


def _length(rows: Any) -> int:
    return rows.shape[0] if hasattr(rows, "shape") else len(rows)


def _require_entries(X: Any) -> None:
    """Refuse an empty X, in the words that scikit-learn's estimators share."""
    shape = tuple(X.shape) if hasattr(X, "shape") else (len(X),) if isinstance(X, Sized) else ()
    for length, axis in zip(shape, ("sample", "feature"), strict=False):
        if not length:
            raise ValueError(f"X has 0 {axis}(s) (shape={shape}) while a minimum of 1 is required. Pass some data.")
