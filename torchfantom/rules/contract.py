"""What a rule provides. The solvers know nothing else about a constraint.

    track      which items may join each of many growing sets             engine/
    exchange   what adding, dropping or swapping items does to one set    search/
    relax      its rows in a linear program                               bounds/

Tracking and exchange are defined in tensors and arrays. A rule may add a compiled form of each for the CPU: see
`_track.pyx` and `_exchange.pyx`. Each default is that of a rule which never stands in the way.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple, Self, TypeAlias

import numpy as np
import scipy.sparse as sp
import torch

from torchfantom.kernels.cores import Core
from torchfantom.runtime.meter import Meter

if TYPE_CHECKING:
    from torchfantom.kernels._subset import Subset
    from torchfantom.rules import _track
    from torchfantom.rules._exchange import RuleMoves

NOTHING = np.empty(0, np.int64)
NewRuleMoves: TypeAlias = Callable[["Subset"], "RuleMoves"]


class Start(NamedTuple):
    """Lanes that all hold `base`, and choose from a pool. An item of the pool is known by its place there."""

    problems: np.ndarray  # [lanes]
    items: np.ndarray  # [problems or 1, pool]: the rule's numbers of the pool's items
    base: np.ndarray
    most: int  # no lane adds more items
    reserve: np.ndarray = NOTHING  # items that would complete the base, if lanes must take care to stay completable

    @staticmethod
    def of_one(base: np.ndarray, items: np.ndarray, most: int, reserve: np.ndarray = NOTHING) -> "Start":
        return Start(np.zeros(1, np.int64), np.ascontiguousarray(items)[None], base, most, reserve)

    @property
    def rows(self) -> np.ndarray:
        """`[lanes]`: each one's row of `items`."""
        return self.problems * (len(self.items) > 1)


class Tracker(ABC):
    """Tracking, in tensors. No method reads from the device.

    `lanes` are distinct. A test takes `places` `[lanes, width]`, where `None` stands for the whole pool.
    """

    def __init__(self, *tensors: torch.Tensor) -> None:
        self.tensors = tensors  # all that `add` changes, with the lane as the first axis

    def allows(self, lanes: torch.Tensor, places: torch.Tensor | None = None) -> torch.Tensor:
        """Bool `[lanes, width or 1]`: the items that may join, as far as a quick test can tell. Junk for members."""
        return torch.ones_like(lanes, dtype=torch.bool)[:, None]

    def confirms(self, lanes: torch.Tensor, places: torch.Tensor) -> torch.Tensor | None:
        """The costly rest of that test, if there is any, for a few `places`."""
        return None

    @abstractmethod
    def add(self, lanes: torch.Tensor, places: torch.Tensor, took: torch.Tensor) -> None:
        """A lane stays as it is unless it `took` its item. All three are `[lanes]`."""

    def needs(self, lanes: torch.Tensor, places: torch.Tensor | None = None) -> torch.Tensor | None:
        """Bool `[lanes, width]`: the items that would bring a lane nearer to a minimum, if there are minimums."""
        return None

    def is_short(self, lanes: torch.Tensor) -> torch.Tensor:
        """Bool `[lanes]`: those that miss a minimum."""
        return torch.zeros_like(lanes, dtype=torch.bool)

    def copy(self, children: torch.Tensor, parents: torch.Tensor) -> None:
        for tensor in self.tensors:
            tensor[children] = tensor[parents]


def at_places(table: torch.Tensor, rows: torch.Tensor, places: torch.Tensor | None) -> torch.Tensor:
    """`[lanes or 1, width, ...]`, from a `table` `[rows, pool, ...]` and each lane's row in it."""
    if places is None:
        return table if len(table) == 1 else table[rows]
    return table[rows[:, None], places]


class LinearRows(NamedTuple):
    """`needs <= x @ usage <= room`, for every feasible set x of some items."""

    usage: sp.csr_array  # [items, rows], with no negative entry
    room: np.ndarray  # [rows]
    needs: np.ndarray  # [rows]


class Rule(ABC):
    """It is never changed once built. But for minimums, every subset of a set that keeps it does so too."""

    n: int | None = None  # the number of items, if the rule's data has one entry for each
    argument = ""  # the name of that data, for messages
    name: str  # of the constraint, likewise
    is_linear = True  # whether its `linear_rows` say all there is to it
    is_soft = False  # whether a search may break it for a while, for a penalty
    is_strict = True  # whether its minimums stand even if there are too few candidates for them
    calls_user = False

    @classmethod
    def joined(cls, rules: Sequence[Self], n: int, device: torch.device) -> Sequence["Rule"]:
        """The rules of one kind as the solvers are to use them, in a problem of `n` items."""
        return rules

    @abstractmethod
    def violation(self, items: np.ndarray) -> str | None:
        """How this set breaks the rule, or `None`."""

    @abstractmethod
    def only(self, items: np.ndarray, n: int) -> "Rule":
        """The same for a problem that has only these of the `n` items."""

    def lowered(self, items: np.ndarray) -> "Rule":
        """With no minimum above the number of these items that count towards it."""
        return self

    def p(self, items: np.ndarray, is_candidate: np.ndarray | bool) -> np.ndarray | int:
        """What it adds to the p of the p-system, for the candidates along the last axis."""
        return 0

    def keeps_guarantee(self, include: np.ndarray) -> bool:
        """Whether FANTOM's theorem covers it, once these items are fixed."""
        return True

    def largest_set(self, base: np.ndarray, items: np.ndarray, most: int) -> int:
        """No more than so many of the items can join the base. It is at most `most`."""
        return most

    # Track

    def track(self, start: Start, device: torch.device) -> Tracker | None:
        """`None` if it refuses nothing."""
        return None

    def track_compiled(self, start: Start) -> "_track.Tracker | None":
        """`None` leaves it to `track`."""
        return None

    def lane_bytes(self, pool: int) -> int:
        return 0

    # Exchange

    def excess(self, fixed: np.ndarray, chosen: np.ndarray, items: np.ndarray, meter: Meter) -> np.ndarray:
        """`[items + 1, chosen + 1]`: by about how many items it is broken once an item has replaced a chosen one.

        In the last row none joins, and in the last column none leaves. The `fixed` items are in the set too.
        """
        return np.zeros((len(items) + 1, len(chosen) + 1))

    def compile_moves(self, core: Core) -> Sequence[NewRuleMoves] | None:
        """Empty if no set of the core can break it, and `None` if it has no compiled form."""
        return ()

    def core_limit(self, size: int, *, goes_far: bool) -> int | None:
        """How many items a core should have at most, for sets of about `size`."""
        return None

    # Relax

    def linear_rows(self, base: np.ndarray, items: np.ndarray, gains: np.ndarray, most: int) -> LinearRows | None:
        """For sets of up to `most` of the items, beside the base. Those of large `gains` matter most."""
        return None

    def has_conflicts(self, base: np.ndarray) -> bool:
        """Whether it keeps pairs of items apart in a way that its rows do not fully express."""
        return False

    def conflicts(self, base: np.ndarray, items: np.ndarray, meter: Meter) -> np.ndarray:
        """Bool `[items, items]`: pairs that cannot both join the base. No item conflicts with itself."""
        return np.zeros((len(items), len(items)), bool)
