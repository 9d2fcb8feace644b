"""What a term provides. An objective is a weighted sum of terms, and the solvers know nothing else about it.

    grow       add an item to each lane, and give gains: some, or a table of all   engine/
    exchange   what adding, dropping or swapping items does to a set               search/
    relax      cuts that are tight near a fractional set                           bounds/

`defaults.GrownTerm` builds exchange and relax from grow, so a new term needs only `start`. Arguments called `items`
or `chosen` hold distinct indices.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Generic, NamedTuple, Self, TypeVar

import numpy as np
import torch

from torchfantom.kernels.moves.board import Fused
from torchfantom.kernels.native import Native
from torchfantom.kernels.reranking import Gram
from torchfantom.runtime.effort import Costs
from torchfantom.runtime.memory import Budget
from torchfantom.runtime.meter import Meter
from torchfantom.similarity.sheets import Scope

Point = TypeVar("Point")


class Rounding(NamedTuple):
    """The worst error of computed gains: `relative` to the size of each, `each` absolute, and `once` for a set."""

    relative: float
    each: float = 0.0
    once: float = 0.0


class Lanes(ABC):
    """Grow: a batch of sets that only gain items. `lanes`, `items` and `parents` are native int64 `[pairs]`."""

    @abstractmethod
    def gains(self, lanes: Native, items: Native) -> Native:
        """`[pairs]`: f(S ∪ {j}) − f(S) for each lane's set S and an item j outside it. Both may repeat."""

    @abstractmethod
    def add(self, lanes: Native, items: Native) -> None:
        """Add one item to each of these lanes, which are distinct."""

    @abstractmethod
    def copy(self, lanes: Native, source: Self, parents: Native) -> None:
        """Make `lanes` copies of the lanes `parents` of `source`, which is this batch or another of the term."""

    @abstractmethod
    def lane_bytes(self, size: int) -> int:
        """The memory of one lane that holds `size` items."""


class Table(ABC):
    """Grow, for the sweep: the gains of all items in all lanes of several problems. It reads nothing back.

    All that `add` changes is in `state`, whose tensors are `[problems, lanes, ...]`.
    """

    state: list[torch.Tensor]
    problem_bytes = 0  # of the data of one problem

    def start(self, problems: int, lanes: int) -> Self:
        """A copy with so many empty sets."""
        started = copy.copy(self)
        started.state = started.first_state(problems, lanes)
        return started

    def first_state(self, problems: int, lanes: int) -> list[torch.Tensor]:
        return []

    @abstractmethod
    def gains(self) -> torch.Tensor:
        """Broadcastable to `[problems, lanes, items]`, and not to be changed. Those of a lane's own items are junk."""

    @abstractmethod
    def add(self, picks: torch.Tensor, took: torch.Tensor) -> None:
        """Both are `[problems, lanes, 1]`. A lane that took no item is done, and only its `least_losses` matter."""

    def keep(self, lanes: torch.Tensor) -> None:
        """Go on with only these lanes."""
        self.state = [tensor.index_select(1, lanes) for tensor in self.state]

    def least_losses(self) -> torch.Tensor | float:
        """Like `gains`: numbers that are at most what each of a lane's own items adds to the others."""
        return 0.0

    def lane_bytes(self, size: int) -> int:
        """The memory of one lane that holds `size` items."""
        return 0


class Prices(NamedTuple):
    """Exchange: what each move does to the value of one set S. All are float64, on the term's device."""

    gains: torch.Tensor  # [items]: f(S + j) − f(S)
    losses: torch.Tensor  # [chosen]: f(S) − f(S − i)
    swaps: torch.Tensor  # [items, chosen]: f(S − i + j) − f(S)


class Core(NamedTuple):
    """Exchange: the few items among which a search moves, beside others that stay in the set."""

    fixed: np.ndarray
    items: np.ndarray  # [core]
    chosen: np.ndarray  # those of `items` that are in the set at first
    most: int  # no set holds more of `items`
    roams: bool  # whether prices must hold far from that set, and not only for the first move
    meter: Meter


class Ground(NamedTuple):
    """The sets that cuts must hold for: `base` with up to `most` of the pool's `items`."""

    base: np.ndarray
    items: np.ndarray  # [pool], ascending
    most: int
    best: np.ndarray  # a good set, which starts with `base`
    allowance: float  # the work that a term may spend on building its cuts
    meter: Meter

    @property
    def all_items(self) -> np.ndarray:
        return np.concatenate([self.base, self.items])


class Cuts(NamedTuple):
    """Modular functions above a term: f(base ∪ T) ≤ offset + Σ_{j∈T} slope_j for each of them."""

    offsets: np.ndarray  # [cuts]
    slopes: np.ndarray  # [cuts, pool]

    @staticmethod
    def one(offset: float, slopes: np.ndarray) -> "Cuts":
        return Cuts(np.array([offset]), slopes[None])

    @staticmethod
    def join(parts: Sequence["Cuts"]) -> "Cuts":
        offsets, slopes = zip(*parts, strict=True)
        return Cuts(np.concatenate(offsets), np.concatenate(slopes))

    def times(self, weight: float) -> "Cuts":
        return Cuts(weight * self.offsets, weight * self.slopes)

    def only(self, columns: np.ndarray) -> "Cuts":
        return Cuts(self.offsets, self.slopes[:, columns])


class Family(ABC, Generic[Point]):
    """Cuts that depend on a point, such as where a tangent touches. The cut of every point is valid.

    `bounds/` moves the point to lower the bound. It looks at a few promising items meanwhile, and then asks for a
    proof over all. A point is never changed in place.
    """

    point: Point
    cost: float  # the work of an `estimate`, for each item in the focus
    smooth = True  # whether `follow` alone moves it

    @abstractmethod
    def prove(self) -> Cuts:
        """Cuts over the whole pool, the point's last, with each number moved to the safe side by its worst error."""

    @abstractmethod
    def focus(self, columns: np.ndarray) -> None:
        """Name the positions in the pool to which `estimate` and `follow` refer."""

    @abstractmethod
    def estimate(self) -> Cuts:
        """The point's cut over the focus."""

    @abstractmethod
    def follow(self, vertex: np.ndarray, rate: float) -> float:
        """Take in the fractional set `[focus]` that is best under the cuts.

        A smooth term moves its point by `rate` towards it, and returns 0. A term with kinks works out a subgradient
        for `step`, and returns its squared length.
        """

    def step(self, length: float) -> None:
        """Move the point along the subgradient."""


class Relaxation(NamedTuple):
    """Relax: a term's cuts. The term is at most the lowest of them."""

    fixed: Cuts | None
    family: Family | None = None


class Term(ABC):
    """A submodular function f of the subsets of `n` items. It is never changed once built."""

    n: int
    device: torch.device
    dtype: torch.dtype
    budget: Budget
    costs: Costs
    empty: float  # f(∅)
    ceiling: float  # no value exceeds it
    is_cost: bool  # whether it is a cost with its sign turned, and is to be shown as that cost
    monotone: bool  # whether no gain is negative
    nonnegative: bool  # whether no value is
    foreign: bool  # whether it runs the user's code, which may not be submodular

    @abstractmethod
    def parts(self) -> Sequence[tuple[float, "Term"]]:
        """The weights and terms of which this is the sum."""

    @abstractmethod
    def prepare(self, items: torch.Tensor, meter: Meter) -> "Term":
        """The fastest form for sets drawn from `items`, which ascend."""

    @abstractmethod
    def value(self, items: np.ndarray) -> float: ...

    @abstractmethod
    def values(self, mask: torch.Tensor) -> torch.Tensor:
        """Float64 `[sets]`, for a bool mask `[sets, items]`."""

    @abstractmethod
    def only(self, items: np.ndarray) -> "Term | None":
        """The same function of just these items, numbered from 0, if it can do without the others."""

    # Grow

    @abstractmethod
    def start(self, lanes: int) -> Lanes:
        """So many empty sets."""

    @abstractmethod
    def singletons(self, items: torch.Tensor) -> torch.Tensor | None:
        """The gains over the empty set, if there is a short cut to them."""

    @abstractmethod
    def tabulate(self, scope: Scope) -> Table | None:
        """The term over each problem's items, unless only its lanes can serve."""

    @abstractmethod
    def as_reranking(self) -> Gram | np.ndarray | None:
        """On the CPU: what `kernels.reranking` takes of a log-determinant, or the `[items]` gains that never change."""

    @abstractmethod
    def costs_alone(self, items: int) -> Costs:
        """The `costs` of the like of it, built on so many items."""

    # Exchange

    @abstractmethod
    def losses(self, chosen: np.ndarray) -> np.ndarray:
        """What each item adds to all the others."""

    @abstractmethod
    def exchange(self, chosen: np.ndarray, items: np.ndarray, meter: Meter) -> Prices:
        """All moves between a set and `items` outside it, in tensor code."""

    @abstractmethod
    def fuse(self, core: Core) -> Fused | np.ndarray | None:
        """The same as a kernel that keeps its state from move to move, if there is one.

        A term whose gains never change gives those instead, as float64 `[core]`.
        """

    @abstractmethod
    def core_limit(self, size: int, *, roams: bool) -> int:
        """How many items a core should have at most, for sets of about `size`."""

    # Relax

    @abstractmethod
    def relax(self, ground: Ground) -> Relaxation: ...

    @abstractmethod
    def is_whole(self, items: np.ndarray) -> bool:
        """Whether every set of these items is known to have a whole number as its exact value."""

    @abstractmethod
    def least_gains(self, items: np.ndarray) -> np.ndarray:
        """Numbers that the gains of these items never fall below, over any set."""

    @abstractmethod
    def rounding(self, size: int) -> Rounding:
        """The error of gains over sets of up to `size` items. For foreign code it is only the part that is known."""
