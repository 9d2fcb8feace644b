"""Classic problems of operations research, each posed as an objective and constraints."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

import torchfantom as tf
from torchfantom.constraints.base import Constraint

MAXIMIZE, MINIMIZE = 1, -1


class Problem(NamedTuple):
    """The benchmark's own measure of a set is `factor` · f + `offset`. So the factor is negative for a cost."""

    objective: tf.Objective
    constraints: list[Constraint]
    factor: float = MAXIMIZE
    offset: float = 0.0

    def measure(self, value: float) -> float:
        return self.factor * value + self.offset


def medians(distances: np.ndarray, p: int) -> Problem:
    """Open p sites, with the least total distance from each point to its nearest one."""
    return Problem(tf.Medoids(distances, distance="precomputed"), [tf.Cardinality(p)], MINIMIZE)


def warehouses(fees: np.ndarray, delivery: np.ndarray) -> Problem:
    """Open any sites, with the least sum of their fees and of each customer's cheapest `delivery[site, customer]`."""
    return Problem(tf.Medoids(delivery, distance="precomputed") + tf.Modular(-fees), [], MINIMIZE)


def knapsack(profits: np.ndarray, costs: np.ndarray, budgets: np.ndarray, *more: Constraint) -> Problem:
    """The most profit within every budget. `costs` is `[budgets, items]`."""
    return Problem(tf.Modular(profits), [*more, *map(tf.Knapsack, costs, budgets)])


def assignment(values: np.ndarray, loads: np.ndarray, capacities: np.ndarray, sense: int) -> Problem:
    """Give each job to one agent with room for it. Each cell of `values` and `loads`, `[agents, jobs]`, is an item."""
    agents, jobs = values.shape
    costs = sp.block_diag(loads[:, None]).toarray()  # an item takes room only from its own agent
    posed = knapsack(sense * values.ravel(), costs, capacities, one_of_each(np.tile(np.arange(jobs), agents)))
    return posed._replace(factor=sense)


def cheapest_cover(costs: np.ndarray, covers: sp.csr_array) -> Problem:
    """Cover every element at the least cost. `covers` is bool `[items, elements]`."""
    return Problem(tf.Modular(-costs), [tf.GroupLimits(covers, None, at_least=1)], MINIMIZE)


def most_covered(covers: np.ndarray | sp.csr_array, weights: np.ndarray, limit: Constraint) -> Problem:
    """The most weight of covered elements. `covers` is `[items, elements]`."""
    return Problem(tf.SetCover(sp.csr_array(covers, dtype=float), weights=weights), [limit])


def independent_set(conflicts: np.ndarray) -> Problem:
    return Problem(tf.Modular(np.ones(len(conflicts))), [no_conflict(conflicts)])


def largest_cut(weights: sp.csr_array) -> Problem:
    """The most weight on the edges that leave the set."""
    return Problem(tf.GraphCut(weights, metric="precomputed"), [])


def most_diverse(distances: np.ndarray, size: int) -> Problem:
    """The largest sum D of distances over the pairs of `size` items.

    With the similarity `farthest` − distance, f = 2D − farthest · size², since `Redundancy` counts ordered pairs.
    """
    farthest = distances.max()
    objective = tf.Redundancy(farthest - distances, metric="precomputed")
    return Problem(objective, [tf.Cardinality(size, at_least=size)], factor=0.5, offset=farthest * size**2 / 2)


def most_entropy(covariance: np.ndarray, size: int) -> Problem:
    """The largest log-determinant of `size` rows and the same columns."""
    objective = tf.LogDeterminant(covariance, metric="precomputed", ridge=0)
    return Problem(objective, [tf.Cardinality(size, at_least=size)])


def one_of_each(labels: np.ndarray) -> Constraint:
    return tf.GroupLimits(labels, 1, at_least=1)


def no_conflict(conflicts: np.ndarray) -> Constraint:
    """Each true pair of the symmetric matrix `[items, items]` is a group with a limit of one."""
    first, second = np.triu(conflicts, 1).nonzero()
    alone = sp.eye_array(len(conflicts), dtype=bool, format="csc")
    return tf.GroupLimits(alone[:, first] + alone[:, second], 1)
