"""A similarity as an inner product of suitably extended features, followed by one elementwise step."""

from dataclasses import dataclass, replace

import numpy as np
import torch

from torchfantom.matrices.stored import ScaledRows, Stored, on_cpu, some_of
from torchfantom.runtime.device import upload
from torchfantom.runtime.memory import NUMPY_TYPES


@dataclass(eq=False)
class Metric:
    """s(i, j) from `left[i] · right[j]`: exponentiated, or cut off at zero, or as it is. It is never changed."""

    left: Stored  # [items, features]
    right: Stored  # [targets, features]
    error: float  # the most by which rounding may move a similarity
    exponential: bool = False
    clip: bool = False
    symmetric: bool = False
    unit: bool = False  # whether the features have length 1, or 0
    full: bool = False  # whether all are known to have length 1
    stretch: float = 0.0  # for a distance: `left` starts with the points times this, and ends in two extra features
    direct: bool = False  # or else: they are the points, and −stretch · ‖left[i] − right[j]‖² / 2 is the product
    top: float = 1.0  # for a distance: the similarity of a point to itself
    calls_user: bool = False  # whether it runs the user's code, which is called from the user's thread alone

    @property
    def dtype(self) -> torch.dtype:
        """Of the `products`."""
        return self.left.dtype

    @property
    def factorises(self) -> bool:
        """Whether s is the inner product itself, so that sums of similarities are products with sums of features."""
        return not (self.exponential or self.clip)

    @property
    def factors(self) -> tuple[torch.Tensor, torch.Tensor] | None:
        """`left` and `right`, if the products are those of two dense matrices."""
        left, right = self.left.dense_entries, self.right.dense_entries
        return None if self.direct or left is None or right is None else (left, right)

    @property
    def points(self) -> torch.Tensor | None:
        """`[items, features]`, if they are dense. Items are duplicates where these are equal."""
        return self.left.dense_entries

    def scaled_factors(self) -> tuple[ScaledRows, ScaledRows] | None:
        """The `factors` for compiled code."""
        if self.direct or (left := self.left.scaled_rows()) is None or (right := self.right.scaled_rows()) is None:
            return None
        return left, right

    def products(self, items: torch.Tensor, out: torch.Tensor) -> torch.Tensor:
        """Fill `out`, `[pairs, targets]`, with what `finish` takes."""
        if self.direct:
            return torch.mul(self.left.squared_distances(items, self.right), -self.stretch / 2, out=out)
        return self.left.inner_products(items, self.right, out)

    def for_steps(self) -> "Metric":
        """For rows on demand: a form that never reads from a GPU, and whose similarities are no lower."""
        return self

    def on_cpu(self) -> "Metric":
        left, right = on_cpu((self.left, self.right))
        return replace(self, left=left, right=right)

    def finish(self, products: torch.Tensor) -> torch.Tensor:
        """Inner products to similarities, in place."""
        if self.exponential:
            return products.clamp_(max=0).exp_()
        return products.clamp_(min=0) if self.clip else products

    def diagonal(self) -> torch.Tensor:
        """`[items]`, for a symmetric metric. Ones are exact, or rounding would break their ties."""
        if self.exponential or self.stretch or self.full:
            return upload(np.full(self.left.n, self.top, NUMPY_TYPES[self.left.dtype]), self.left.device)
        squares = self.left.lengths().square_()
        return squares.round_() if self.unit else squares

    def only(self, items: torch.Tensor | None, targets: torch.Tensor | None) -> "Metric":
        """Between some of the items and some of the targets. `None` stands for all."""
        left, right = some_of((self.left, self.right), items, targets)
        return replace(self, left=left, right=right, symmetric=self.symmetric and items is targets)

    def transposed(self) -> "Metric":
        return self if self.symmetric else replace(self, left=self.right, right=self.left)
