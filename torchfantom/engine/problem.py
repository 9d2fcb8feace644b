"""A checked problem, and the pool of items from which lanes choose."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from torchfantom.engine.runs import Paths
from torchfantom.inputs.items import as_items
from torchfantom.inputs.types import Items
from torchfantom.rules.contract import NOTHING, Rule, Start
from torchfantom.rules.infeasible import require_completion
from torchfantom.rules.random_sets import random_set
from torchfantom.rules.system import System
from torchfantom.runtime.changing import Changeable
from torchfantom.runtime.meter import Meter
from torchfantom.terms.contract import Lanes, Term
from torchfantom.terms.driving import PADDING, gains_of, host_state, replay


class Batched(NamedTuple):
    """Several problems that are solved together. Their term and their rules may differ from one to the next."""

    catalogue: int  # the number of items that the rules know
    numbers: np.ndarray  # [problems or 1, items]: the rules' number for each of the term's items
    is_candidate: np.ndarray  # [problems, items]
    sizes: np.ndarray  # [problems]: how many of the items are not padding
    most: int  # no feasible set has more items


class Problem(Changeable):
    """The arguments that all solvers share. A batch has no `candidates` or `include`, and may be infeasible."""

    def __init__(
        self,
        term: Term,
        rules: Sequence[Rule],
        candidates: Items | None,
        include: Items | None,
        meter: Meter,
        batch: Batched | None = None,
    ) -> None:
        n = term.n
        self.term = term
        self.meter = meter
        self.batch = batch
        self.count = len(batch.sizes) if batch else 1
        self.system = System(rules, batch.catalogue if batch else n, term.device)
        self.knapsacks = self.system.knapsacks
        self.include = NOTHING if include is None else as_items(include, "include", n)
        if len(self.include) and (cause := self.system.violation(self.include)):
            raise ValueError(f"include is infeasible: {cause}. Include fewer items, or relax the constraint.")
        self.candidates = np.arange(n) if candidates is None else np.sort(as_items(candidates, "candidates", n))
        self.system = self.system if batch else self.system.lowered(self.candidates, self.include)
        if term.needs_item and not len(self.include) and self.system.can_add(NOTHING, self.candidates):
            self.system = System(self.system.given, n, term.device, least=1)
        self.completion = NOTHING if batch else require_completion(self.system, self.include, self.candidates, meter)

    @cached_property
    def p_of_each(self) -> np.ndarray:
        """`[problems]`."""
        batch = self.batch
        p = self.system.p(batch.numbers, batch.is_candidate) if batch else self.system.p(self.candidates)
        return np.broadcast_to(p, self.count)

    @property
    def p(self) -> int:
        return int(self.p_of_each.max())

    def open(self) -> "Pool":
        """The pool of all candidates, once the term has built what it needs for them, such as their rows."""
        items = np.union1d(self.candidates, self.include) if len(self.include) else self.candidates
        self.term = self.term.prepare(items, self.meter)
        return Pool(self, self.include, self.candidates)


class Path:
    """Items in order of choice, with their gains in that order."""

    __slots__ = ("gains", "items", "worth")

    def __init__(self, items: np.ndarray, gains: np.ndarray) -> None:
        self.items = items
        self.gains = gains
        self.worth = float(gains.sum())  # f(items) − f(∅), but for rounding

    def then(self, items: np.ndarray, gains: np.ndarray) -> "Path":
        if not len(self.items):
            return Path(items, gains)
        return Path(np.concatenate([self.items, items]), np.concatenate([self.gains, gains]))


_NO_PATH = Path(NOTHING, np.empty(0))


class Pool(Changeable):
    """The set `base`, from which every lane starts, and those of `items` that may join it.

    The base is the problem's `include`, or else meets the minimums.
    """

    def __init__(self, problem: Problem, base: np.ndarray, items: np.ndarray) -> None:
        system, term = problem.system, problem.term
        self.problem = problem
        self.rules = system.rules
        self.base = _NO_PATH
        self.state = None  # one lane, at the base
        if len(base):
            self.state = host_state(term, Lanes.of(1, len(base)))
            self.base = Path(base, replay(self.state, base))
            problem.meter.effort.replay(term.costs, len(base))
        self.items = items if problem.batch else system.addable(base, items)  # [pool], ascending
        self.most = problem.batch.most if problem.batch else system.largest_set(base, self.items)  # that a lane adds
        self.is_short = system.is_short(base)
        # Items that complete the base, dearest first, if lanes must take care to stay completable.
        self.reserve = problem.completion if self.is_short and system.needs_reserve(base) else NOTHING
        # [problems or 1, pool], by which runs are scored and held to their thresholds
        self.costs = system.relative_costs(self.numbers)

    @property
    def numbers(self) -> np.ndarray:
        """`[problems or 1, pool]`: the items as the rules know them."""
        return self.problem.batch.numbers if self.problem.batch else self.items[None]

    @cached_property
    def first_gains(self) -> np.ndarray:
        """`[problems, pool]`, over the base. They are −∞ for the items that are not a problem's candidates."""
        problem = self.problem
        gains = gains_of(problem.term, self.state, self.items, problem.meter, is_batch=bool(problem.batch))
        if not problem.batch:
            return gains[None]
        is_candidate = problem.batch.is_candidate
        return gains if gains.ndim > 1 and is_candidate.all() else np.where(is_candidate, gains, -np.inf)

    @property
    def gains(self) -> np.ndarray:
        """`[pool]`, for a single problem."""
        return self.first_gains[0]

    @property
    def useful(self) -> np.ndarray:
        """Bool `[pool]`: the items that a best set may have."""
        return (self.gains > 0) | self.is_short

    def start(self, problems: np.ndarray) -> Start:
        """For lanes of these problems."""
        return Start(problems, self.numbers, self.base.items, self.most, self.reserve)

    def only(self, keep: np.ndarray) -> "Pool":
        """The pool of the items at these places, or under this mask."""
        return self.changed(items=self.items[keep], first_gains=self.gains[keep][None], costs=self.costs[0, keep][None])

    def places(self, items: np.ndarray) -> np.ndarray:
        """Of a padded table of items. Those that are not in the pool become padding too."""
        if not items.size or len(self.items) == self.problem.term.n:
            return items
        place_of = np.full(self.problem.term.n + 1, PADDING)  # the padding looks up the last
        place_of[self.items] = np.arange(len(self.items))
        return place_of[items]

    def random_set(self, size: int, random: np.random.Generator) -> np.ndarray:
        """About so many items that complete the base to a feasible set."""
        found = random_set(self.problem.system, self.start(np.zeros(1, np.int64)), size, random)
        return self.problem.completion if found is None else found

    def added(self, path: Path) -> np.ndarray:
        """The items of a path beyond the base."""
        return path.items[len(self.base.items) :]

    def whole(self, paths: Paths) -> list[Path]:
        """Each of the paths of a single problem, after the base."""
        found = []
        for number, listed in enumerate(paths.items.tolist()):
            own = number, slice(len(listed) - listed.count(PADDING))
            found.append(self.base.then(paths.items[own], paths.gains[own]))
        return found
