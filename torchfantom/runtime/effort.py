"""The one count of work.

Work is estimated from sizes alone and never timed, so that results repeat. Its unit is the element operation: one
entry of a row in a vectorized kernel. Loops report what they did, and the prices stand here.
"""

from collections.abc import Iterable
from typing import NamedTuple

import torch

SECOND = 4e9  # roughly what two cores do in a second
CUT_BUILDING = 1.5 * SECOND  # what a term may spend on building its cuts, at the default effort
LEAST_PROGRAM = SECOND / 2  # the work that one linear program may always take

_CALL = 200_000  # a trip through Python to a kernel and back
_CALLS_PER_VALUE = 4
_PAIR = 400  # the bookkeeping of one gain in a queue
_READ = 2  # the slowdown of an element operation whose row comes from memory
_TENSOR_ENTRY = 20  # one entry of a temporary in plain torch or NumPy
_FLOP = 0.3  # within a matrix product or factorization
_SCALAR_STEP = 32  # one step of a compiled loop that branches or scatters
_PROGRAM = 25 * _CALL  # setting up and starting a linear program
_PROGRAM_ENTRY = 200  # one entry of its matrix
_PIVOT = 60_000  # one simplex iteration, apart from the program's size
_PIVOT_LINE, _PIVOT_ENTRY = 100, 12  # for each row or column, and for each entry of the matrix or of its basis
_FILL = 30  # entries in a column of the factored basis, for each one in a column of the matrix

_MULTIPLE, _KNAPSACK_MULTIPLE = 0.6, 3.0  # of the greedy solvers' work; budgets are where their choices go wrong
_QUICK_SEARCH, _QUICK_BOUND = 1.4 * SECOND, 0.8 * SECOND  # for a problem on which they take no time
_SEARCH_PER_ITEM, _BOUND_PER_ITEM = 5e-3 * SECOND, 1e-3 * SECOND
_PERSISTENCE, _MOST_PERSISTENCE = 4.0, 3.5 * SECOND  # times the search by size, and at most
_HEAVY = SECOND / 100  # where all gains take this long, users come for speed, and the search does not persist
_TINY = 2  # the work that any problem gets, in items
_LEAST_DESCENT, _MOST_BRANCHING = SECOND / 2, SECOND / 3

_PASSES_PER_RUN, _CALLS_PER_PICK = 6, 6  # of a lazy greedy run

_STRIDE = {"cpu": 2**30, "cuda": 2**35}  # work between looks at the clock
_STRIDE_BATCHES = 8
_PAIRS_PER_WASTED_GAIN = 8  # a gain that was not needed also passes through the queue several times


class TermCosts(NamedTuple):
    """What a term's operations take, in element operations."""

    gain: int
    add: int = 0  # adding an item to a lane
    add_per_member: int = 0  # and more for each item that the lane holds
    calls: int = 1  # trips through Python for one batch of either
    batch: int = 1  # asking for fewer gains than this at once saves no time

    @staticmethod
    def total(parts: Iterable["TermCosts"]) -> "TermCosts":
        gain, add, add_per_member, calls, batch = zip(*parts, strict=True)
        return TermCosts(sum(gain), sum(add), sum(add_per_member), sum(calls), max(batch))

    @property
    def least_batch(self) -> int:
        """About as many gains as take the time of one more trip through Python."""
        return max(self.batch, _CALL // (self.gain + _PAIRS_PER_WASTED_GAIN * _PAIR))

    def stride(self, device: torch.device) -> int:
        """How many gains to ask for between looks at the clock."""
        return max(_STRIDE[device.type] // (self.gain + _PAIR), _STRIDE_BATCHES * self.batch)


class Effort:
    """The work of one solver call."""

    def __init__(self) -> None:
        self.spent = 0.0
        self.queries = 0  # marginal gains computed, and moves priced

    def gains(self, costs: TermCosts, count: int) -> None:
        self.queries += count
        self.spent += _CALL * (1 + costs.calls) + count * (_READ * costs.gain + _PAIR)

    def adds(self, costs: TermCosts, count: int, size: float, batches: int = 1) -> None:
        """`count` items were added, in so many `batches`, to lanes of about `size` items."""
        self.spent += _CALL * costs.calls * batches + count * (costs.add + size * costs.add_per_member)

    def greedy(self, costs: TermCosts, gains: int, adds: int, size: float) -> None:
        """The engine computed so many gains, and added so many items to lanes of about `size`."""
        self.gains(costs, gains)
        self.adds(costs, adds, size)

    def replay(self, costs: TermCosts, size: int) -> None:
        """One set was built item by item, with each item's gain."""
        self.queries += size
        self.adds(costs, size, size / 2, batches=2 * size)

    def evaluate(self, costs: TermCosts, size: int) -> None:
        """The value of one set was computed afresh, or what each of its items adds."""
        self.queries += 1
        self.adds(costs, size, 0, batches=_CALLS_PER_VALUE)

    def rows(self, row_cost: int, count: int, *, passes: int = 1) -> None:
        """A kernel read `count` rows, so many times."""
        self.spent += _CALL + passes * count * _READ * row_cost

    def tensors(self, *, calls: int, entries: float = 0, passes: int = 1, flops: float = 0) -> None:
        """Plain torch or NumPy made so many `passes` over `entries` numbers, and did `flops` in matrix routines."""
        self.spent += calls * _CALL + passes * entries * _TENSOR_ENTRY + flops * _FLOP

    def moves(self, count: int, steps: int) -> None:
        """Compiled code priced `count` moves in so many scalar `steps`."""
        self.queries += count
        self.spent += _CALL + steps * _SCALAR_STEP

    def program(self, entries: int, pivoting: float) -> None:
        """HiGHS was given `entries` numbers, and did so much work in pivots."""
        self.spent += _PROGRAM + entries * _PROGRAM_ENTRY + pivoting


class Allowances(NamedTuple):
    """The work that `maximize` may spend at the default effort."""

    descent: float  # on the first descent, and again on the last
    bound: float
    search: float
    persistence: float  # more for a search that has not settled
    branch: float  # on an integer program

    def times(self, share: float) -> "Allowances":
        return Allowances(*(share * work for work in self))


def refresh_work(costs: TermCosts, pool: int) -> float:
    """Of computing every gain once."""
    return pool * (_READ * costs.gain + _PAIR)


def greedy_work(costs: TermCosts, pool: int, size: int) -> float:
    """About what one greedy run takes. It depends on the problem, and not on what a device happened to compute."""
    picking = _CALLS_PER_PICK * _CALL + costs.add + size * costs.add_per_member / 2
    return min(_PASSES_PER_RUN, size) * refresh_work(costs, pool) + size * picking


def allowances(greedy: float, costs: TermCosts, pool: int, *, knapsacks: bool) -> Allowances:
    """A small multiple of the greedy solvers' work, or more if they are quick and the problem is not tiny."""
    multiple = min((_KNAPSACK_MULTIPLE if knapsacks else _MULTIPLE) * greedy, SECOND + greedy / 2)
    by_size = _SEARCH_PER_ITEM * (pool + _TINY)
    search = max(min(by_size, _QUICK_SEARCH - greedy), multiple)
    lightness = max(1 - refresh_work(costs, pool) / _HEAVY, 0)
    persistence = lightness * min(_PERSISTENCE * by_size, _MOST_PERSISTENCE)
    bound = max(min(_BOUND_PER_ITEM * (pool + _TINY), _QUICK_BOUND - greedy), multiple / 2)
    branch = min(_SEARCH_PER_ITEM * pool, _MOST_BRANCHING)
    return Allowances(max(search, _LEAST_DESCENT), bound, search, persistence, branch)


def pivot_work(shape: tuple[int, int], entries: int) -> float:
    """Of one simplex iteration. The basis fills in the more, the more entries each column has."""
    filled = min(shape) * min(min(shape), _FILL * entries / max(shape[1], 1))
    return _PIVOT + _PIVOT_LINE * sum(shape) + _PIVOT_ENTRY * (entries + filled)


def scalar_steps(work: float) -> float:
    """How many steps of a compiled loop `work` pays for."""
    return work / _SCALAR_STEP


def scalar_work(steps: float) -> float:
    return steps * _SCALAR_STEP


def flops_of(work: float) -> float:
    """How many operations of a matrix routine `work` pays for."""
    return work / _FLOP
