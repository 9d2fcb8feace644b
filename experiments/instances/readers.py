"""One reader for each family, from a file in its published format to a problem. Each docstring gives the format."""

import re
from collections.abc import Callable

import numpy as np
import scipy.io
import scipy.sparse as sp
from paper.datasets import File
from scipy.sparse.csgraph import dijkstra
from sklearn.neighbors import radius_neighbors_graph

import torchfantom as tf
from instances import problems
from instances.problems import MAXIMIZE, MINIMIZE, Problem
from instances.tokens import Tokens, malformed, text_of

_EARTH_RADIUS = 6_378_100  # metres, as the authors of the covering instances take it


def pmedian(file: File) -> Problem:
    """The numbers of vertices and edges, p, and each edge as `i j length`. Of repeated edges, the last one counts."""
    tokens = Tokens(file)
    n, edges, p = tokens.count(), tokens.count(), tokens.count()
    return problems.medians(dijkstra(_weighted_graph(tokens, n, edges)), p)


def tsplib(file: File, p: int) -> Problem:
    """A section of `i x y` lines. The published values are for distances that are rounded down."""
    points = _section(file, "NODE_COORD_SECTION", columns=3)[:, 1:]
    squares = sum(np.subtract.outer(axis, axis) ** 2 for axis in points.T)
    return problems.medians(np.floor(np.sqrt(squares)), p)


def ufl(file: File) -> Problem:
    """The numbers of sites and customers, each site's capacity and fee, and each customer's demand and delivery costs.

    Capacities and demands play no part, and some files have the word itself in place of a capacity.
    """
    tokens = Tokens(file, text_of(file).replace("capacity", "0"))
    sites, customers = tokens.count(), tokens.count()
    fees = tokens.array(sites, 2)[:, 1]
    delivery = tokens.array(customers, 1 + sites)[:, 1:].T
    tokens.finish()
    return problems.warehouses(fees, delivery)


def mkp(file: File, position: int) -> Problem:
    """The number of problems. Each has its numbers of items and budgets, its optimum, profits, costs and budgets."""

    def read(tokens: Tokens) -> tuple[np.ndarray, ...]:
        n, budgets = tokens.count(), tokens.count()
        tokens.array(1)  # the optimum, or 0 where it is unknown
        return tokens.array(n), tokens.array(budgets, n), tokens.array(budgets)

    profits, costs, budgets = _one_of_several(file, read, position)
    return problems.knapsack(profits, costs, budgets)


def gap(file: File, position: int) -> Problem:
    """The number of problems, and each as in `gapmin`, with profits in place of prices."""
    profits, loads, capacities = _one_of_several(file, _assignment, position)
    return problems.assignment(profits, loads, capacities, MAXIMIZE)


def gapmin(file: File) -> Problem:
    """The numbers of agents and jobs, the matrices of prices and of loads, and the agents' capacities."""
    tokens = Tokens(file)
    prices, loads, capacities = _assignment(tokens)
    tokens.finish()
    return problems.assignment(prices, loads, capacities, MINIMIZE)


def mmkp(file: File) -> Problem:
    """The numbers of groups, of items in a group and of budgets, and the budgets.

    Each group then has its number, and each of its items a profit and its costs. Known solutions may follow.
    """
    tokens = Tokens(file)
    groups, choices, resources = tokens.count(), tokens.count(), tokens.count()
    budgets, blocks = tokens.array(resources), []
    for group in range(groups):
        tokens.expect(group + 1)
        blocks.append(tokens.array(choices, 1 + resources))
    items, labels = np.concatenate(blocks), np.arange(groups).repeat(choices)
    return problems.knapsack(items[:, 0], items[:, 1:].T, budgets, problems.one_of_each(labels))


def scp(file: File) -> Problem:
    """The numbers of elements and items, the items' costs, and for each element how many items cover it, and which."""
    tokens = Tokens(file)
    elements, n = tokens.count(), tokens.count()
    costs, covers = tokens.array(n), np.zeros((n, elements), bool)
    for element in range(elements):
        covering = tokens.array(tokens.count())
        covers[tokens.indices(covering, n), element] = True
    tokens.finish()
    return problems.cheapest_cover(costs, sp.csr_array(covers))


def dckp(file: File) -> Problem:
    """Either of two formats: plain numbers, or AMPL data."""
    text = text_of(file)
    profits, costs, budget, conflicts = _ampl_dckp(file, text) if "param" in text else _plain_dckp(file, text)
    return problems.knapsack(profits, costs[None], np.array([budget]), problems.no_conflict(conflicts))


def _plain_dckp(file: File, text: str) -> tuple[np.ndarray, np.ndarray, int, np.ndarray]:
    """The numbers of items and conflicts, the budget, all profits, all costs, and the pairs that conflict."""
    tokens = Tokens(file, text)
    n, pairs, budget = tokens.count(), tokens.count(), tokens.count()
    profits, costs = tokens.array(2, n)
    return profits, costs, budget, _graph(tokens, n, pairs)


def _ampl_dckp(file: File, text: str) -> tuple[np.ndarray, np.ndarray, int, np.ndarray]:
    """The number of items, the budget, `i profit cost` for each item, and the pairs that conflict, counted from 0.

    The number of pairs is not given, so only the semicolon after them shows that none is missing.
    """
    if ";" not in text.partition("set E")[2]:
        raise malformed(file, "it has no `set E` that ends in a semicolon")
    tokens = Tokens(file, text)
    n, budget = tokens.count(), tokens.count()
    _, profits, costs = tokens.array(n, 3).T
    return profits, costs, budget, _graph(tokens, n, len(tokens) // 2, first=0)


def clique(file: File) -> Problem:
    """DIMACS: `p edge n edges`, and `e i j` for each edge. Comments and the vertices' weights are skipped.

    A .mis file asks for an independent set, not a clique.
    """
    tokens = Tokens(file, " ".join(re.findall(r"^[pe]\s.*", text_of(file), re.MULTILINE)))
    n, edges = tokens.count(), tokens.count()
    adjacent = _graph(tokens, n, edges)
    return problems.independent_set(adjacent if ".mis" in file.location.suffixes else ~adjacent)


def bmcp(file: File) -> Problem:
    """The numbers of items and elements and the budget, the costs, the weights, and a row of 0 and 1 for each item.

    The headings of the costs and of the weights repeat their numbers.
    """
    tokens = Tokens(file)
    n, elements, budget = tokens.count(), tokens.count(), tokens.count()
    tokens.expect(n)
    costs = tokens.array(n)
    tokens.expect(elements)
    weights, covers = tokens.array(elements), tokens.array(n, elements)
    tokens.finish()
    return problems.most_covered(covers, weights, tf.Knapsack(costs, budget))


def mclp(file: File, p: int, radius: float) -> Problem:
    """A section of latitudes and longitudes, and one of demands. A site covers the points within `radius` metres."""
    places = np.radians(_section(file, "NODE_COORD_SECTION", columns=2))
    covers = radius_neighbors_graph(places, radius / _EARTH_RADIUS, metric="haversine", include_self=True)
    return problems.most_covered(covers, _section(file, "DEMAND_SECTION", columns=1)[:, 0], tf.Cardinality(p))


def maxcut(file: File) -> Problem:
    """The numbers of vertices and edges, and each edge as `i j weight`."""
    tokens = Tokens(file)
    n, edges = tokens.count(), tokens.count()
    return problems.largest_cut(_weighted_graph(tokens, n, edges))


def mdp(file: File) -> Problem:
    """The numbers of items and of those to choose, and each pair as `i j distance`, counted from 0."""
    tokens = Tokens(file)
    n, size = tokens.count(), tokens.count()
    return problems.most_diverse(_weighted_graph(tokens, n, n * (n - 1) // 2, first=0).toarray(), size)


def mesp(file: File, size: int) -> Problem:
    """A MATLAB file with the covariance matrix as C."""
    try:
        with file.open() as stream:
            stored = scipy.io.loadmat(stream)["C"]
    except (KeyError, IndexError, NotImplementedError, OSError, ValueError, scipy.io.matlab.MatReadError) as error:
        raise malformed(file, f"no matrix C can be read from it ({error})") from None
    covariance = sp.csr_array(stored).toarray()
    return problems.most_entropy((covariance + covariance.T) / 2, size)


def _one_of_several(
    file: File, read: Callable[[Tokens], tuple[np.ndarray, ...]], position: int
) -> tuple[np.ndarray, ...]:
    """The problem at `position`, counted from 1, in a file that starts with its number of problems.

    More problems than that may follow: the copy of mknap1 that values.json names announces seven and holds eight.
    """
    tokens = Tokens(file)
    found = [read(tokens) for _ in range(tokens.count())]
    while len(tokens):
        found.append(read(tokens))
    if position > len(found):
        raise malformed(file, f"it has {len(found)} problems, and number {position} is wanted")
    return found[position - 1]


def _assignment(tokens: Tokens) -> tuple[np.ndarray, ...]:
    """The profits or prices and the loads, both `[agents, jobs]`, and the capacities."""
    agents, jobs = tokens.count(), tokens.count()
    return tokens.array(agents, jobs), tokens.array(agents, jobs), tokens.array(agents)


def _graph(tokens: Tokens, n: int, edges: int, *, first: int = 1) -> np.ndarray:
    """The symmetric bool matrix of the `i j` pairs with which the file ends."""
    adjacent = np.zeros((n, n), bool)
    adjacent[tuple(tokens.indices(tokens.array(edges, 2), n, first=first).T)] = True
    tokens.finish()
    return adjacent | adjacent.T


def _weighted_graph(tokens: Tokens, n: int, edges: int, *, first: int = 1) -> sp.csr_array:
    """The symmetric matrix of the `i j weight` lines with which the file ends. A pair's last line counts."""
    lines = tokens.array(edges, 3)[::-1]  # last first, since `np.unique` keeps a pair's first occurrence
    tokens.finish()
    pairs = np.sort(tokens.indices(lines[:, :2], n, first=first), axis=1)
    distinct, kept = np.unique(pairs, axis=0, return_index=True)
    upper = sp.csr_array((lines[kept, 2], tuple(distinct.T)), shape=(n, n))
    return upper + upper.T


def _section(file: File, name: str, columns: int) -> np.ndarray:
    """`[points, columns]`, from a file in TSPLIB's style."""
    text = text_of(file)
    dimension = re.search(r"DIMENSION\s*:\s*(\d+)", text)
    if dimension is None or name not in text:
        raise malformed(file, f"it has no DIMENSION or no {name}")
    tokens = Tokens(file, text.partition(name)[2].partition("_SECTION")[0])
    rows = tokens.array(int(dimension[1]), columns)
    tokens.finish()
    return rows
