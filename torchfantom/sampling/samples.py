"""Which items and targets a round looks at."""

import math
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator

from torchfantom.kernels.ranking import top
from torchfantom.matrices.computed import Computed
from torchfantom.matrices.matches import Matches, best_matches
from torchfantom.runtime.device import download, upload
from torchfantom.runtime.meter import Meter
from torchfantom.runtime.threads import split_on
from torchfantom.sampling.stand_in import by_label

_CALL_WORK = 2**20  # element operations that take as long as cutting out a part of the matrix
_HEAVY, _HEAVY_PER_PLACE = 10, 2  # a heavy target lacks so many times the mean, and such a part of a place's share
_LEAST_WEIGHT = 0.1  # of the mean: an item whose own target does not count may still serve others
_PASSES = 3  # that hand on what the certain positions cannot take


def deficits(matches: Matches) -> np.ndarray:
    """`[targets]`: how poorly each is served, above 0. The best served still gets half of the average."""
    lacks = matches.best.max(initial=-np.inf) - matches.best
    return lacks + (lacks.mean() or 1.0)


def draw(shares: np.ndarray, count: float, random: Generator) -> tuple[np.ndarray, np.ndarray]:
    """About `count` positions, each with a chance in proportion to its share; and those chances."""
    if count >= len(possible := shares.nonzero()[0]):
        return possible, np.ones(len(possible))
    chances = np.zeros(len(shares))
    for _ in range(_PASSES):
        certain = chances == 1
        chances = np.where(certain, 1, np.minimum(shares * (max(count - certain.sum(), 1) / shares[~certain].sum()), 1))
    drawn = np.flatnonzero(random.random(len(shares)) < chances)
    return drawn, chances[drawn]


def nearest_to_heavy(
    matrix: Computed, items: np.ndarray, matches: Matches, weights: np.ndarray, size: int, meter: Meter
) -> np.ndarray:
    """The most similar of `items` for each target that may be worth one of the set's `size` places by itself."""
    shares = weights * deficits(matches)
    heavy = top(shares, min(_HEAVY_PER_PLACE * size, len(shares)))
    heavy = heavy[shares[heavy] > max(_HEAVY * shares.mean(), shares.sum() / (_HEAVY * size))]
    if not len(heavy):
        return heavy
    part = matrix.only(None, heavy)
    return np.unique(items[best_matches(part, items, None, meter).owner])


def cells_of_items(
    matrix: Computed, matches: Matches, weights: np.ndarray, meter: Meter
) -> tuple[np.ndarray, np.ndarray]:
    """`[items]`: the position of the chosen item whose targets each is most like, and how poorly those are served."""
    lacks = deficits(matches) * (weights + _LEAST_WEIGHT * (weights.mean() or 1.0))
    if matrix.metric.symmetric:
        return matches.owner, lacks
    cells = [(place, some) for place, some in enumerate(by_label(matches.owner, len(matches.gains))) if len(some)]
    hubs = np.array([some[matches.best[some].argmax()] for _, some in cells])
    floor = torch.full((matrix.n,), -torch.inf, dtype=matrix.dtype, device=matrix.device)
    turned = Computed(matrix.metric.transposed(), matrix.dtype, matrix.budget, floor=floor)
    nearest = best_matches(turned, hubs, None, meter).owner
    places = np.array([place for place, _ in cells])
    mean_lacks = np.array([lacks[some].mean() for _, some in cells])
    return places[nearest], mean_lacks[nearest]


class Cell(NamedTuple):
    """The items that are most like one chosen item, and a weighted sample of the targets that it serves."""

    items: np.ndarray
    targets: np.ndarray
    weights: np.ndarray

    @staticmethod
    def of(items: np.ndarray, targets: np.ndarray, weights: np.ndarray, count: float, random: Generator) -> "Cell":
        drawn, chances = draw(weights[targets], count, random)
        return Cell(items, targets[drawn], weights[targets[drawn]] / chances)


def alternatives(
    matrix: Computed, cells: list[Cell], bonus: np.ndarray, costs: np.ndarray, count: int, meter: Meter
) -> np.ndarray:
    """For each cell, `count` of the items that serve its targets best for their `costs`, beside their own `bonus`."""
    cells = [cell for cell in cells if len(cell.items) and len(cell.targets)]
    found = [np.empty(0, np.int64)] * (len(cells) + 1)

    def work(some: slice) -> None:
        meter.check()
        for number, worth in enumerate(_worths(matrix, cells[some]), some.start):
            items = cells[number].items
            found[number] = items[_best_for_their_costs(worth + bonus[items], costs[items], count)]

    # Small cells share a call, in which each item is also compared with the others' targets.
    work_of_all = sum(len(cell.items) * len(cell.targets) for cell in cells) * matrix.cost / matrix.width
    split_on(matrix.device, work, len(cells), 1 + int(math.sqrt(_CALL_WORK * len(cells) / (work_of_all + 1))))
    return np.concatenate(found)


def _worths(matrix: Computed, cells: list[Cell]) -> list[np.ndarray]:
    """For each cell, how well each of its items serves its targets."""
    items, targets, weights = map(np.concatenate, zip(*cells, strict=True))
    numbers, sizes = np.arange(len(cells)), [len(cell.items) for cell in cells]
    is_own = numbers[:, None] == numbers.repeat([len(cell.targets) for cell in cells])
    shares = upload(is_own * weights, matrix.device).to(matrix.dtype)  # [cells, targets]
    own = upload(numbers.repeat(sizes), matrix.device)
    blocks = matrix.only(items, targets).blocks(torch.arange(len(items), device=matrix.device))
    worths = torch.cat([rows.mul_(shares[own[chunk]]).sum(1) for chunk, rows in blocks])
    return np.split(download(worths), np.cumsum(sizes[:-1], dtype=int))


def _best_for_their_costs(worth: np.ndarray, costs: np.ndarray, count: int) -> np.ndarray:
    """The best few, and an even choice of those that nothing cheaper beats."""
    if not costs.any():
        return top(worth, count)
    order = np.lexsort((-worth, costs))
    frontier = order[worth[order] >= np.maximum.accumulate(worth[order])]
    spread = np.unique(frontier[np.linspace(0, len(frontier) - 1, count - 1).round().astype(int)])
    return np.union1d(spread, top(worth, count - len(spread) + 1))  # the best of all is among both
