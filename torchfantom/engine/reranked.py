"""Plain greedy on a short list, in one compiled call. Either engine's calls would take longer than the work."""

from functools import reduce
from operator import add

import numpy as np

from torchfantom.engine.choice import forced
from torchfantom.engine.problem import Path, Pool
from torchfantom.engine.runs import Run
from torchfantom.inputs.precision import is_ordinary_weight
from torchfantom.kernels.native import on_host
from torchfantom.kernels.reranking import Gram, Reranking, rerank
from torchfantom.rules.system import System
from torchfantom.runtime.cold import if_often_wanted
from torchfantom.runtime.meter import Meter
from torchfantom.runtime.threads import split
from torchfantom.terms.contract import Term

_MOST_WORK = 2**27  # element operations for one problem, if no gain is skipped: it is one thread's, and in one piece
_TYPICAL_SHARE = 32  # of that, one in so many is done
_BYTES_PER_ENTRY = 8


def reranking_of(term: Term, system: System, items: int, steps: int) -> Reranking | None:
    """The term as the kernel takes it, if that suits a choice of `steps` from so many `items` under these rules."""
    if system.masked_rules or not on_host(term.device) or forced():
        return None
    scores, grams = [], []
    for weight, part in term.parts():
        piece = part.as_reranking() if is_ordinary_weight(weight) else None
        if piece is None:
            return None
        if isinstance(piece, Gram):
            grams.append((weight, piece))
        else:
            scores.append(piece if weight == 1 else weight * piece)
    needed = _BYTES_PER_ENTRY * items * steps
    if len(grams) != 1 or _work(grams[0][1], items, steps) > _MOST_WORK or term.budget.grant(needed) < needed:
        return None
    return Reranking(reduce(add, scores) if scores else np.zeros(term.n), *grams[0])


def rerank_all(
    reranking: Reranking, items: np.ndarray, scores: np.ndarray, steps: int, meter: Meter
) -> tuple[np.ndarray, np.ndarray] | None:
    """The picks and gains `[problems, steps]`, padded with −1 and 0, unless the kernel is not worth compiling yet.

    `items` and `scores` are as for `rerank`.
    """
    picks, gains, counts = np.empty((len(scores), steps), np.int64), np.empty((len(scores), steps)), []

    def work(start: int, stop: int) -> None:
        some = slice(start, stop)
        listed = items[some] if len(items) > 1 else items
        counts.append(rerank(reranking, listed, scores[some], picks[some], gains[some]))

    cost = _work(reranking.gram, items.shape[1], steps) // _TYPICAL_SHARE
    if not if_often_wanted(lambda: split(work, len(scores), cost), len(scores), meter.deadline):
        return None
    meter.effort.moves(sum(counts), scores.size * steps)
    return picks, gains


def grow_reranked(pool: Pool, run: Run) -> list[Path] | None:
    """`None` unless this is plain greedy from nothing. Without knapsacks, any scoring and threshold is."""
    problem, items = pool.problem, pool.items[None]
    if len(pool.base.items) or run.script or run.banned:
        return None
    reranking = reranking_of(problem.term, problem.system, len(pool.items), pool.most)
    found = reranking and rerank_all(reranking, items, np.zeros(items.shape), pool.most, problem.meter)
    if not found:
        return None
    picks, gains = found
    size = pool.most - picks.tolist()[0].count(-1)
    return [Path(pool.items[picks[0, :size]], gains[0, :size])]


def _work(gram: Gram, items: int, steps: int) -> int:
    return items * steps * (steps + gram.left.shape[1])
