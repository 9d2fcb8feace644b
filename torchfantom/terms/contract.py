"""What a term provides. An objective is a weighted sum of terms, and the solvers know nothing else about it.

    grow       give gains, and add an item to each of many sets           engine/
    exchange   what adding, dropping or swapping items does to one set    search/
    relax      cuts that are tight near a fractional set                  bounds/

Grow and exchange are defined in tensors. A term may add a compiled form of each for the CPU: see `_grow.pyx` and
`_exchange.pyx`. `defaults.GrownTerm` builds all the other abstract methods from `start`. Arguments called `items` or
`chosen` hold distinct indices.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np
import torch

from torchfantom.kernels.cores import Core, core_limit_for_tensors
from torchfantom.matrices.shortlists import Shortlists
from torchfantom.runtime.changing import Changeable
from torchfantom.runtime.effort import TermCosts
from torchfantom.runtime.memory import Budget
from torchfantom.runtime.meter import Meter

if TYPE_CHECKING:
    from torchfantom.kernels._subset import Subset
    from torchfantom.terms._exchange import Moves
    from torchfantom.terms._grow import Gains

Point = TypeVar("Point")
NewMoves: TypeAlias = Callable[["Subset"], "Moves"]
SPARE_ROUNDINGS = 16  # that a bound on an error allows, for the few operations that it does not count


class Rounding(NamedTuple):
    """The worst error of computed gains: `relative` to the size of each, `each` absolute, and `once` for a set."""

    relative: float
    each: float = 0.0
    once: float = 0.0


class Lanes(NamedTuple):
    """A batch of sets that start empty and only gain items. Each of them is a lane."""

    problems: np.ndarray  # [lanes]: the problem to which each belongs
    most: int  # no set gets more items

    @staticmethod
    def of(count: int, most: int) -> "Lanes":
        """For a term of one problem."""
        return Lanes(np.zeros(count, np.int64), most)

    @property
    def size(self) -> int:
        return len(self.problems)


class TermState(ABC):
    """Grow, in tensors. No method reads from the device. Its arguments are `[pairs]`."""

    def __init__(self, *tensors: torch.Tensor) -> None:
        self.tensors = tensors  # all that `add` changes, with the lane as the first axis

    @abstractmethod
    def gains(self, lanes: torch.Tensor, items: torch.Tensor) -> torch.Tensor:
        """f(S ∪ {j}) − f(S) for each lane's set S and item j. Both may repeat. It is junk where j is in S."""

    @abstractmethod
    def add(self, lanes: torch.Tensor, items: torch.Tensor, took: torch.Tensor) -> None:
        """Add one item to each of these lanes, which are distinct. A lane stays as it is unless it `took` its item."""

    def copy(self, children: torch.Tensor, parents: torch.Tensor) -> None:
        for tensor in self.tensors:
            tensor[children] = tensor[parents]


class Prices(NamedTuple):
    """Exchange: what each move does to the value of one set S. All are float64, on the term's device."""

    gains: torch.Tensor  # [items]: f(S + j) − f(S)
    losses: torch.Tensor  # [chosen]: f(S) − f(S − i)
    swaps: torch.Tensor  # [items, chosen]: f(S − i + j) − f(S)


class Domain(NamedTuple):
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


class Term(Changeable, ABC):
    """A submodular function f of the subsets of `n` items. It is never changed once built.

    A term for a batch differs from problem to problem, and then only grows.
    """

    empty = 0.0  # f(∅)
    ceiling = np.inf  # no value exceeds it
    is_cost = False  # whether it is a cost with its sign turned, and is to be shown as that cost
    has_cost = False  # whether it is a cost or has one among its parts, so that the empty set's value means nothing
    needs_item = False  # whether the empty set is no answer, although no item may gain anything
    calls_user = False  # whether it runs the user's code, which may not be submodular and must not be asked for junk
    problem_bytes = 0  # of the data that it holds for each problem of a batch

    def __init__(
        self,
        n: int,
        device: torch.device,
        dtype: torch.dtype,
        costs: TermCosts,
        *,
        monotone: bool,
        nonnegative: bool | None = None,
        budget: Budget | None = None,
    ) -> None:
        self.n = n
        self.device = device
        self.dtype = dtype
        self.costs = costs
        self.monotone = monotone  # whether no gain is negative
        self.nonnegative = monotone if nonnegative is None else nonnegative  # whether no value is
        self.budget = budget or Budget(device)

    def parts(self) -> Sequence[tuple[float, "Term"]]:
        """The weights and terms of which this is the sum."""
        return [(1.0, self)]

    def prepare(self, items: np.ndarray, meter: Meter) -> "Term":
        """The fastest form for sets drawn from `items`, which ascend."""
        return self

    @abstractmethod
    def value(self, items: np.ndarray) -> float: ...

    @abstractmethod
    def values(self, mask: torch.Tensor) -> torch.Tensor:
        """Float64 `[sets]`, for a bool mask `[sets, items]`."""

    def caveat(self, items: np.ndarray) -> str | None:
        """A warning, if this set's value is not what the user takes it for."""
        return None

    def only(self, items: np.ndarray) -> "Term | None":
        """The same function of just these items, numbered from 0, if it can do without the others."""
        return None

    def shortlisted(self, lists: Shortlists) -> "Term | None":
        """A term for a batch, in which each problem has the like of this one on its own list, if that is possible."""
        return None

    # Grow

    @abstractmethod
    def start(self, lanes: Lanes) -> TermState: ...

    def start_compiled(self, lanes: Lanes) -> "Gains | None":
        """It is asked for only where the kernels run."""
        return None

    @abstractmethod
    def lane_bytes(self, size: int) -> int:
        """The memory of one lane that holds `size` items."""

    @abstractmethod
    def singletons(self, items: np.ndarray) -> np.ndarray:
        """The gains over the empty set: float64 `[items]`. A term for a batch gives `[problems, n]`, for all items."""

    # Exchange

    @abstractmethod
    def losses(self, chosen: np.ndarray) -> np.ndarray:
        """What each item adds to all the others."""

    def least_losses(self, problems: np.ndarray, sets: np.ndarray) -> np.ndarray:
        """Numbers that are at most the `losses` of many `sets` `[sets, size]`. Those of the padding −1 are junk."""
        return self.least_gains(sets.ravel().clip(min=0)).reshape(sets.shape)

    @abstractmethod
    def exchange(self, chosen: np.ndarray, items: np.ndarray, meter: Meter) -> Prices:
        """All moves between a set and `items` outside it."""

    def compile_moves(self, core: Core) -> NewMoves | np.ndarray | None:
        """A term whose gains never change gives those instead, as float64 `[core]`."""
        return None

    def core_limit(self, size: int, *, goes_far: bool) -> int:
        """How many items a core should have at most, for sets of about `size`."""
        return core_limit_for_tensors(size, goes_far=goes_far)

    # Relax

    @abstractmethod
    def relax(self, domain: Domain) -> Relaxation: ...

    def is_integral(self, items: np.ndarray) -> bool:
        """Whether every set of these items is known to have a whole number as its exact value."""
        return False

    def least_gains(self, items: np.ndarray) -> np.ndarray:
        """Numbers that the gains of these items never fall below, over any set."""
        return np.full(len(items), 0.0 if self.monotone else -np.inf)

    def rounding(self, size: int) -> Rounding:
        """The error of gains over sets of up to `size` items. For the user's code it is only the part that is known."""
        return Rounding(0.0)
