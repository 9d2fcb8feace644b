"""A whole greedy run for scores plus a log-determinant, fused for the CPU.

An item's column of the Cholesky factor is brought up to date only when its last gain could still win. So the features
of most items are never read.
"""

import math
from typing import NamedTuple

import numpy as np

from torchfantom.runtime.compiler import compiled

Array = np.ndarray


class Gram(NamedTuple):
    """A log-determinant's kernel, in float64."""

    left: Array  # [items, features]
    right: Array  # likewise
    exponential: bool  # whether an entry is the exponential of the two rows' product, and not the product itself
    diagonal: Array  # [items], with the ridge
    least_pivot: float  # no true pivot is lower
    spanned: float  # a pivot up to this is only rounding

    def among(self, items: Array) -> Array:
        """`[items, items]`, with the ridge."""
        square: Array = np.dot(self.left.take(items, 0), self.right.take(items, 0).T)
        if self.exponential:
            square = np.exp(np.minimum(square, 0))
        square.flat[:: len(items) + 1] = self.diagonal[items]
        return square


class Reranking(NamedTuple):
    """f(S) = Σ_{j∈S} score_j + weight · log det(gram_SS)."""

    scores: Array  # float64 [items]
    weight: float
    gram: Gram


def rerank(term: Reranking, items: Array, scores: Array, picks: Array, gains: Array) -> int:
    """Fill in each problem's `picks` and `gains`, `[problems, steps]`, padded with −1 and 0. Return the queries.

    `items` are `[problems, items]`, or `[1, items]` if all share them, and `picks` count among them. `scores` are
    added to the term's: `[problems, items]`, with −∞ for an item that may not be chosen.
    """
    count, steps = scores.shape[1], picks.shape[1]
    scratch = np.empty((count, steps)), np.empty((4, count))
    return int(_rerank(term.scores, term.weight, *term.gram, items, scores, picks, gains, *scratch))


@compiled(vectorize=True)
def _rerank(
    common_scores: Array,
    weight: float,
    left: Array,
    right: Array,
    exponential: bool,
    diagonal: Array,
    least_pivot: float,
    spanned: float,
    items: Array,
    scores: Array,
    picks: Array,
    gains: Array,
    factor: Array,  # [items, steps]; a pick's entry at its own step is 1 over the factor's
    scratch: Array,
) -> int:
    # Each item's whole score, how many entries of the factor it has, and its pivot and its gain at that depth.
    worths, depths, pivots, bounds = scratch[0], scratch[1], scratch[2], scratch[3]
    computed = scores.size
    for problem in range(len(scores)):
        own, chosen = items[problem if len(items) > 1 else 0], picks[problem]
        for place in range(len(own)):
            depths[place], pivots[place] = 0, max(diagonal[own[place]], least_pivot)
            worths[place] = common_scores[own[place]] + scores[problem, place]
            bounds[place] = worths[place] + weight * math.log(pivots[place])
        for step in range(len(chosen)):
            pick, best = -1, 0.0
            for place in range(len(own)):
                if bounds[place] > best and depths[place] < step:
                    for depth in range(int(depths[place]), step):
                        entry = _product(left[own[chosen[depth]]], right[own[place]], left.shape[1])
                        entry = math.exp(min(entry, 0.0)) if exponential else entry
                        entry -= _product(factor[chosen[depth]], factor[place], depth)
                        factor[place, depth] = entry = entry * factor[chosen[depth], depth]
                        pivots[place] = max(pivots[place] - entry * entry, least_pivot)
                    depths[place], bounds[place] = step, worths[place] + weight * math.log(pivots[place])
                    computed += 1
                if bounds[place] > best:
                    pick, best = place, bounds[place]
            chosen[step], gains[problem, step] = pick, best
            if pick >= 0:
                bounds[pick] = -np.inf
                factor[pick, step] = 1 / math.sqrt(pivots[pick]) if pivots[pick] > spanned else 0.0
    return computed


@compiled(vectorize=True, inline=True)
def _product(first: Array, second: Array, length: int) -> float:
    total = 0.0
    for i in range(length):
        total += first[i] * second[i]
    return total
