"""Distances with their sign turned, so that they act as similarities with no constant added to lose digits to."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np
import torch

from torchfantom.inputs.arrays import as_dense
from torchfantom.inputs.precision import is_ordinary, require_range
from torchfantom.inputs.types import ArrayLike
from torchfantom.kernels import compiled
from torchfantom.matrices.metric import Metric
from torchfantom.matrices.stored import Pair, Stored, each, on_cpu, some_of
from torchfantom.matrices.twins import Twins, find_twins
from torchfantom.runtime.device import CPU, extremes
from torchfantom.runtime.threads import callers_threads
from torchfantom.similarity.metrics import rounding_of
from torchfantom.similarity.pairs import both_widened, median_centred, peak_of

if TYPE_CHECKING or compiled.LOADED:
    from torchfantom.matrices._products import to_distances

DistanceFunction = Callable[[torch.Tensor, torch.Tensor], ArrayLike]
_Between = Callable[[torch.Tensor, torch.Tensor], torch.Tensor]
_CANCELLED = 1e-4  # of a row's squared length: a squared distance below this is taken from differences
_EXPANSION_ERROR = 5 / _CANCELLED  # of the others, in roundings of an inner product
_DIFFERENCES_AT_ONCE = 2**20
_HOW_CALLED = "distance is called with two tensors, [a, features] and [b, features], and must return [a, b] distances."


@dataclass(eq=False)
class Distance(Metric):
    """−d(left[i], right[j]). `top` is a number that no distance exceeds, and `accuracy` their relative error."""

    accuracy: float = 0.0

    @property
    def factorises(self) -> bool:
        return False

    @property
    def factors(self) -> None:
        return None

    def scaled_factors(self) -> None:
        return None

    def products(self, items: torch.Tensor, out: torch.Tensor) -> torch.Tensor:
        return torch.neg(self.distances(items, out), out=out)

    @abstractmethod
    def distances(self, items: torch.Tensor, out: torch.Tensor) -> torch.Tensor:
        """`[pairs, targets]`. It may use `out`."""

    @cached_property
    def twins(self) -> Twins | None:
        return None if self.left.dense_entries is None else find_twins(self.left.dense_entries)

    @cached_property
    def squares(self) -> tuple[torch.Tensor, torch.Tensor]:
        """The squared lengths of the items and of the targets."""
        return self.left.lengths().square_(), self.right.lengths().square_()

    def inner(self, items: torch.Tensor, out: torch.Tensor) -> torch.Tensor:
        """The inner products. Those of duplicates are equal to the last bit, or a second copy would seem to gain."""
        if self.twins is None:
            return self.left.inner_products(items, self.right, out)
        return self.twins.multiply(items, self.right.values, out)

    def by_blocks(self, items: torch.Tensor, out: torch.Tensor, between: _Between) -> torch.Tensor:
        """Fill `out` from dense blocks of the rows."""
        rows = self.left.rows(items)
        for chunk, block in self.right.blocks(torch.arange(self.right.n, device=out.device)):
            out[:, chunk] = between(rows, block)
        return out


@dataclass(eq=False, kw_only=True)
class Euclidean(Distance):
    """The points have been centred, and `given` holds them as they were."""

    given: Pair
    squared: bool
    mends: bool = True  # whether a square that has cancelled is taken from differences, or else rounded down

    @property
    def points(self) -> torch.Tensor | None:
        return None if super().points is None else self.given[0].dense_entries

    def for_steps(self) -> Metric:
        return self if self.left.values.is_cpu else replace(self, mends=False)

    def on_cpu(self) -> Metric:
        return replace(cast(Euclidean, super().on_cpu()), given=on_cpu(self.given))

    def transposed(self) -> Metric:
        return self if self.symmetric else replace(self, left=self.right, right=self.left, given=self.given[::-1])

    def only(self, items: torch.Tensor | None, targets: torch.Tensor | None) -> Metric:
        return replace(cast(Euclidean, super().only(items, targets)), given=some_of(self.given, items, targets))

    def distances(self, items: torch.Tensor, out: torch.Tensor) -> torch.Tensor:
        own, theirs = self.squares[0][items, None], self.squares[1]
        self.inner(items, out)
        if compiled.runs_on(out.device):
            marks = to_distances(out.numpy(), own.numpy()[:, 0], theirs.numpy(), _CANCELLED, self.squared)
            return self._mended(items, out, torch.from_numpy(np.flatnonzero(marks)))
        squares = torch.add(theirs, out, alpha=-2, out=out).add_(own)
        cancelled = (squares >= _CANCELLED * own).logical_not_()  # so that NaN from an overflow counts too
        if not self.mends:
            squares.sub_(torch.where(cancelled, _CANCELLED * self.accuracy * own, 0)).clamp_(min=0)
        distances = squares if self.squared else squares.sqrt_()
        return self._mended(items, distances, cancelled.flatten().nonzero()[:, 0]) if self.mends else distances

    def _mended(self, items: torch.Tensor, distances: torch.Tensor, places: torch.Tensor) -> torch.Tensor:
        """With the entries at these flat places taken from differences."""
        x, y = self.given
        for some in places.split(_DIFFERENCES_AT_ONCE // max(x.max_row_entries, 1) + 1) if len(places) else ():
            rows, columns = some // y.n, some % y.n
            squares = x.paired_squares(items[rows], y, columns)
            distances[rows, columns] = squares if self.squared else squares.sqrt_()
        return distances


class Manhattan(Distance):
    def distances(self, items: torch.Tensor, out: torch.Tensor) -> torch.Tensor:
        return self.by_blocks(items, out, lambda rows, targets: torch.cdist(rows, targets, p=1))


class Cosine(Distance):
    """The rows have length 1, or 0."""

    def distances(self, items: torch.Tensor, out: torch.Tensor) -> torch.Tensor:
        distances = self.inner(items, out).neg_().add_(1)
        return distances.masked_fill_(distances <= self.error / 2, 0)


class Jaccard(Distance):
    """The rows hold 0 and 1."""

    def distances(self, items: torch.Tensor, out: torch.Tensor) -> torch.Tensor:
        shared = self.left.inner_products(items, self.right, out)
        either = (self.squares[0][items, None] + self.squares[1]).round_().sub_(shared)
        return torch.sub(either, shared, out=out).div_(either.clamp_(min=1))


class Tanimoto(Jaccard):
    """A similarity: of the features that either row has, the share that both have. It is positive semi-definite."""

    def products(self, items: torch.Tensor, out: torch.Tensor) -> torch.Tensor:
        return super().products(items, out).add_(1)


@dataclass(eq=False, kw_only=True)
class ByFunction(Distance):
    function: DistanceFunction
    swapped: bool = False  # whether `left` holds the targets
    unreachable: float | None = None  # what any larger distance counts as

    @property
    def dtype(self) -> torch.dtype:
        """The function may answer more precisely than its points are given."""
        return torch.float64

    def distances(self, items: torch.Tensor, out: torch.Tensor) -> torch.Tensor:
        if self.swapped:
            return self.by_blocks(items, out, lambda targets, rows: self._checked(rows, targets).T)
        return self.by_blocks(items, out, self._checked)

    def transposed(self) -> Metric:
        return replace(self, left=self.right, right=self.left, swapped=not self.swapped)

    def _checked(self, rows: torch.Tensor, targets: torch.Tensor) -> torch.Tensor:
        try:
            with callers_threads():
                answer = self.function(rows.clone(), targets.clone())
        except Exception as error:
            error.add_note(_HOW_CALLED)
            raise
        distances = as_dense(answer, "The result of distance", ("items", "targets"), rows.device, check=False)
        if distances.shape != (len(rows), len(targets)):
            shapes = f"shape {tuple(distances.shape)} for blocks of {len(rows)} and {len(targets)} rows"
            raise ValueError(f"distance returned {shapes}. Return one distance for each pair of rows.")
        require_distances(distances, "The result of distance")
        return distances if self.unreachable is None else distances.double().clamp(max=self.unreachable)


def require_distances(distances: torch.Tensor, name: str) -> None:
    least, largest = extremes(distances)
    if math.isnan(least) or math.isnan(largest):
        raise ValueError(f"{name} has {int(distances.isnan().sum())} NaN values. Use infinity for unreachable pairs.")
    if least < 0:
        raise ValueError(
            f"{name} has negative distances, down to {least:g}. Clip them to 0 if they are only rounding. "
            "If they are similarities, use FacilityLocation."
        )


def named(name: str, pair: Pair) -> Distance:
    symmetric = pair[0] is pair[1]
    if name == "cosine":
        unit = each(both_widened(pair), Stored.normalized)
        return Cosine(*unit, 2 * rounding_of(*unit), symmetric=symmetric, top=2.0)
    if name == "jaccard":
        bits = each(_widened_on_cpu(pair), _pattern)
        return Jaccard(*bits, 0.0, symmetric=symmetric, accuracy=rounding_of(*bits))
    centred = median_centred(pair)
    spread, terms = peak_of(centred), max(side.max_row_entries for side in pair)
    require_range("data", spread, 1.0 if name == "manhattan" else spread)
    if name == "manhattan":
        pair = _widened_on_cpu(pair)
        accuracy = 2 * rounding_of(*pair)
        return Manhattan(*pair, 0.0, symmetric=symmetric, direct=True, top=4 * spread * terms, accuracy=accuracy)
    squared, farthest = name == "sqeuclidean", 2 * spread * math.sqrt(terms)
    top, accuracy = farthest**2 if squared else farthest, _EXPANSION_ERROR * rounding_of(*centred)
    return Euclidean(*centred, 0.0, symmetric=symmetric, top=top, accuracy=accuracy, given=pair, squared=squared)


def tanimoto(pair: Pair) -> Metric:
    return Tanimoto(*each(pair, _pattern), torch.finfo(pair[0].dtype).eps, symmetric=pair[0] is pair[1], full=True)


def _widened_on_cpu(pair: Pair) -> Pair:
    """For sums that never cancel. Most GPUs are slow at float64, so there float32 stays if it has room."""
    return pair if pair[0].device != CPU and is_ordinary(peak_of(pair)) else both_widened(pair)


def _pattern(rows: Stored) -> Stored:
    return rows.with_values((rows.values != 0).to(rows.dtype))
