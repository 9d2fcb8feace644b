"""The public interface of an objective, and weighted sums of objectives."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from numbers import Real
from typing import Any, ClassVar, TypeGuard, cast

import numpy as np
import torch

from torchfantom.inputs.items import as_array, as_items, as_mask
from torchfantom.inputs.scalars import as_count, as_flag, as_number, plain
from torchfantom.inputs.types import ArrayLike, Items
from torchfantom.objectives.state import BuiltinState, State, as_term_state
from torchfantom.pickles import PickledByArguments, library_class
from torchfantom.runtime.device import DeviceLike, resolve_device, upload
from torchfantom.runtime.memory import Budget
from torchfantom.runtime.meter import Meter
from torchfantom.runtime.notices import silenced
from torchfantom.runtime.threads import own_threads
from torchfantom.similarity.distance_source import DistanceSource
from torchfantom.similarity.precomputed import WeightedTable
from torchfantom.similarity.source import Source
from torchfantom.terms.contract import Lanes, Term, TermState
from torchfantom.terms.defaults import grown_in_batches
from torchfantom.terms.user.objective import UserTerm
from torchfantom.terms.weighted_sum import WeightedSum


class Objective(ABC):
    """A submodular function f of the subsets of `n` items.

    Subclass it and implement `start` for a fast objective of your own, with f(∅) = 0. Say `monotone=True` only if no
    gain is ever negative, and `nonnegative=True` only if no value is: bounds and guarantees rely on both.
    `f + 0.5 * g` is an objective.

    >>> from torchfantom import Modular
    >>> f = Modular([1.0, 2.0, 4.0], device="cpu")
    >>> (f + 0.5 * f)([0, 2])
    7.5
    >>> f.gains(torch.tensor([[True, False, False]])).tolist()
    [[0.0, 2.0, 4.0]]
    """

    def __init__(
        self,
        n: int,
        *,
        device: DeviceLike = None,
        dtype: torch.dtype = torch.float32,
        monotone: bool = False,
        nonnegative: bool = False,
    ) -> None:
        if dtype not in (torch.float32, torch.float64):
            raise ValueError(f"dtype={dtype!r} is not supported. Use torch.float32 or torch.float64.")
        self.n = as_count(n, "n")
        self.device = resolve_device(device)
        self.dtype = dtype
        self._monotone = as_flag(monotone, "monotone")
        self._nonnegative = as_flag(nonnegative, "nonnegative") or self._monotone

    @abstractmethod
    def start(self, lanes: int) -> State:
        """A new state of `lanes` empty sets."""

    @own_threads
    def __call__(self, sets: Items) -> Any:
        """f of one set, given as indices or a bool mask `[n]`, as a float; or `[B]` values for a bool mask `[B, n]`."""
        array = sets if isinstance(sets, torch.Tensor) else as_array(sets, "indices")
        if array.ndim < 2:
            return as_term(self).value(np.sort(as_items(array, "indices", self.n)))
        return as_term(self).values(as_mask(array, self.n)).to(self.dtype)

    @own_threads
    def gains(self, mask: ArrayLike) -> torch.Tensor:
        """`[B, n]`: f(S ∪ {j}) − f(S) for every item j and each row S of a bool mask `[B, n]`; 0 where j is in S."""
        chosen = as_mask(mask, self.n).to(self.device)
        Budget(self.device).require(chosen.numel() * self.dtype.itemsize, "The table of gains", "Pass fewer rows.")
        gains = torch.zeros(chosen.shape, dtype=self.dtype, device=self.device)
        if not chosen.numel():
            return gains
        term = as_term(self).prepare(np.arange(self.n), Meter())
        for chunk, state, _ in grown_in_batches(term, chosen, record=False):
            is_outside = ~chosen[chunk]
            lanes, items = map(np.ascontiguousarray, is_outside.numpy(force=True).nonzero())
            gains[chunk][is_outside] = upload(state.ask(lanes, items), self.device).to(self.dtype)
        return gains

    def __add__(self, other: "Objective") -> "Objective":
        return Sum([(1.0, self), (1.0, other)]) if isinstance(other, Objective) else NotImplemented

    def __radd__(self, other: int) -> "Objective":
        return self if isinstance(other, int) and other == 0 else NotImplemented  # so that sum() works

    def __mul__(self, weight: float) -> "Objective":
        if not isinstance(plain(weight), Real):
            return NotImplemented
        return Sum([(as_number(weight, "The weight of a submodular objective"), self)])

    def __rmul__(self, weight: float) -> "Objective":
        return self * weight

    def __repr__(self) -> str:
        return f"{type(self).__name__}(n={self.n}, device={str(self.device)!r})"

    def _start_lanes(self, lanes: int) -> TermState:
        """The pickles of release 0.2.0 look this method up by its name."""
        return as_term_state(self.start(lanes))


class Builtin(PickledByArguments, Objective):
    """The public face of a term."""

    _BUILT: ClassVar[tuple[str, ...]] = ("n", "device", "dtype", "_term", "_is_placed", "_arguments")

    def __init__(self, term: Term, is_placed: bool, /, **arguments: Any) -> None:
        """Unless it `is_placed`, its device is only the default, and in a sum it follows the other parts.

        `arguments` are the checked ones of the public constructor.
        """
        self._term = term
        self.n = term.n
        self.device = term.device
        self.dtype = term.dtype
        self._is_placed = is_placed
        self._arguments = arguments

    def start(self, lanes: int) -> State:
        return BuiltinState(self._term.start(Lanes.of(as_count(lanes, "lanes"), self.n)), self.dtype)

    def _checked_arguments(self) -> dict[str, Any]:
        return self._arguments

    def _restricted(self, rows: np.ndarray) -> Objective | None:
        """The same objective, built on just these rows, if it can be."""
        return None

    def _moved(self, device: torch.device) -> Objective:
        with silenced():  # the arguments have drawn their warnings before
            moved: Objective = library_class(self)(**self._checked_arguments() | {"device": device})
        return moved


class OverRows(Builtin):
    """An objective with a row of data for each item. Its source holds those, and the arguments that go with them."""

    _BUILT = (*Builtin._BUILT, "_source")

    def __init__(self, term: Term, source: Source | DistanceSource | WeightedTable, **others: Any) -> None:
        super().__init__(term, source.is_placed, **others)
        self._source = source

    def _checked_arguments(self) -> dict[str, Any]:
        return self._source.arguments() | self._arguments

    def _restricted(self, rows: np.ndarray) -> Objective:
        return library_class(self)(**self._source.only(rows), **self._arguments)


class Sum(Builtin):
    """Σ weight · objective, with weights of at least 0."""

    def __init__(self, objectives: Sequence[tuple[float, Objective]]) -> None:
        placed = [objective.device for _, objective in objectives if not _may_move(objective)]
        objectives = _following(objectives, placed[0]) if placed else objectives
        first = objectives[0][1]
        for _, other in objectives:
            if other.n != first.n:
                raise ValueError(f"Objectives over {first.n} and {other.n} items cannot be added: n must be the same.")
            if other.device != first.device:
                raise ValueError(f"Objectives on {first.device} and {other.device} cannot be added. Use one device=.")
        term = WeightedSum([(weight, as_term(objective)) for weight, objective in objectives])
        super().__init__(term, bool(placed), objectives=objectives)

    def _restricted(self, rows: np.ndarray) -> Objective:
        return Sum([(weight, restricted(objective, rows)) for weight, objective in self._arguments["objectives"]])

    def _moved(self, device: torch.device) -> Objective:
        return Sum(_following(self._arguments["objectives"], device))


def _may_move(objective: Objective) -> TypeGuard[Builtin]:
    return isinstance(objective, Builtin) and not objective._is_placed


def _following(parts: Sequence[tuple[float, Objective]], device: torch.device) -> list[tuple[float, Objective]]:
    return [(weight, f._moved(device) if f.device != device and _may_move(f) else f) for weight, f in parts]


def as_term(objective: object) -> Term:
    if isinstance(objective, Builtin):
        return objective._term
    if not isinstance(objective, Objective):
        raise TypeError(
            f"objective is a {type(objective).__name__}, not an objective. "
            "Wrap data in one such as FacilityLocation(data), or a function in SetFunction(function, n)."
        )
    facts = objective.n, objective.device, objective.dtype
    return UserTerm(objective._start_lanes, *facts, monotone=objective._monotone, nonnegative=objective._nonnegative)


def restricted(objective: Objective, rows: np.ndarray) -> Objective:
    """The same objective, built on just these rows."""
    if not isinstance(objective, Builtin) or (part := objective._restricted(rows)) is None:
        raise ValueError(
            f"items has no meaning for a {type(objective).__name__}, which cannot be built on some of its rows. "
            "Pass a mask as candidates instead."
        )
    return part


def source_of(objective: Objective) -> Source | DistanceSource | None:
    """The checked data of a built-in objective over a similarity or a distance."""
    source = objective._source if isinstance(objective, OverRows) else None
    return None if isinstance(source, WeightedTable) else source


def similarity_of(objective: OverRows) -> Source:
    """The source of an objective that is known to be over a similarity."""
    return cast(Source, objective._source)


def redundancy_of(objective: Builtin) -> float:
    """Of a `FacilityLocation` or a `GraphCut`."""
    return objective._arguments["redundancy"]


def as_representatives(indices: Items, n: int) -> np.ndarray:
    """The items that are to stand for the targets."""
    items = as_items(indices, "indices", n)
    if not len(items):
        raise ValueError("indices is empty, so nothing can represent the targets. Pass at least one item.")
    return items
