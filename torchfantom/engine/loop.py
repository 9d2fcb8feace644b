"""Greedy runs: in compiled code on a CPU, and in tensors elsewhere."""

import os
from contextlib import suppress

import numpy as np

from torchfantom.engine import heaps, tensor_loop
from torchfantom.engine.problem import Path, Pool
from torchfantom.engine.runs import Paths, Runs
from torchfantom.kernels import compiled
from torchfantom.rules.completion import first_fit
from torchfantom.rules.contract import NOTHING
from torchfantom.runtime.memory import lanes_within
from torchfantom.runtime.meter import OutOfTime
from torchfantom.terms.contract import Term
from torchfantom.terms.driving import PADDING

_ENGINES = ("auto", "lazy", "sweep")
_BYTES_PER_STEP = 40  # an item and its gain, in the lane and in its path


def grow(pool: Pool, runs: Runs) -> Paths:
    """When the time limit passes, each run ends where it stands, or just as much further as the minimums need.

    Only in a batch can a path be short.
    """
    found = None
    if pool.most and len(pool.items) and not pool.problem.meter.expired:
        with suppress(OutOfTime):
            found = _grow_within_memory(pool, runs)
    return completed(pool, runs, found or Paths.empty(runs, pool.most, is_short=pool.is_short))


def grown(pool: Pool, runs: Runs) -> list[Path]:
    """`grow` for a single problem: its distinct paths, with the base."""
    return pool.whole(grow(pool, runs))


def uses_heaps(term: Term) -> bool:
    choice = os.environ.get("TORCHFANTOM_ENGINE") or "auto"
    if choice not in _ENGINES:
        raise ValueError(f"TORCHFANTOM_ENGINE is {choice!r}. Set it to 'auto', 'lazy' or 'sweep'.")
    return compiled.runs_on(term.device) if choice == "auto" else choice == "lazy" and compiled.IN_USE


def lane_bytes(pool: Pool) -> int:
    term, items = pool.problem.term, len(pool.items)
    own = (heaps if compiled.runs_on(term.device) else tensor_loop).BYTES_PER_ITEM * items + _BYTES_PER_STEP * pool.most
    return own + term.lane_bytes(len(pool.base.items) + pool.most) + sum(rule.lane_bytes(items) for rule in pool.rules)


def lanes_that_fit(pool: Pool, wanted: int) -> int:
    return lanes_within(pool.problem.term.budget, lane_bytes(pool), wanted, pool.most)


def _grow_within_memory(pool: Pool, runs: Runs) -> Paths:
    engine, count = heaps if uses_heaps(pool.problem.term) else tensor_loop, len(runs.kinds)
    if runs.banned.size or runs.scripts.size:
        runs = runs._replace(banned=pool.places(runs.banned), scripts=pool.places(runs.scripts))
    step = lanes_that_fit(pool, count)
    if count <= step:
        return engine.follow(pool, runs)
    return Paths.joined([engine.follow(pool, runs.only(slice(first, first + step))) for first in range(0, count, step)])


def completed(pool: Pool, runs: Runs, paths: Paths) -> Paths:
    """The paths, with one feasible set in the place of all that miss a minimum.

    A lane ends short when time runs out, or when bans or rules that are not linear have taken the items that it needs.
    The best of those keeps as much of its start as can be completed, and grows again from there.
    """
    problem = pool.problem
    if not pool.is_short or problem.batch or not paths.is_short.any():
        return paths
    short = np.flatnonzero(paths.is_short)
    best = short[paths.gains[short].sum(1).argmax()]
    kind = runs.kinds[np.argmax(paths.of_run == best)]
    start = _mended(pool, paths.items[best][paths.items[best] != PADDING])
    rest = Pool(problem, start, NOTHING if problem.meter.expired else pool.items)
    (mended,) = grown(rest, Runs.of(exponents=runs.exponents[kind], prices=runs.prices[kind]))
    added = pool.added(mended)
    paths = paths.widened(max(len(added), pool.most))
    paths.items[short], paths.gains[short] = PADDING, 0
    paths.items[short, : len(added)] = added
    paths.gains[short, : len(added)] = mended.gains[len(pool.base.items) :]
    return paths._replace(is_short=np.zeros_like(paths.is_short))


def _mended(pool: Pool, added: np.ndarray) -> np.ndarray:
    problem, base = pool.problem, pool.base.items
    gains = np.zeros(len(pool.items))
    with suppress(OutOfTime):
        gains = pool.gains
    cheapest_first = pool.items[np.lexsort((-gains, pool.costs[0]))]
    kept = len(added)
    while (more := first_fit(problem.system, np.r_[base, added[:kept]], cheapest_first)) is None and kept:
        kept //= 2
    return np.concatenate([base, added[:kept], problem.completion if more is None else more])
