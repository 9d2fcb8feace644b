"""Cliques of a graph of conflicts, given as a symmetric bool matrix. A feasible set has at most one item of each."""

import numpy as np
import scipy.sparse as sp


def disjoint_cliques(graph: np.ndarray) -> list[np.ndarray]:
    """Of at least two vertices each. Earlier vertices are grouped first."""
    free, found = np.ones(len(graph), bool), []
    for first in np.flatnonzero(graph.any(1)).tolist():
        if free[first] and len(clique := grown_clique(graph, first, free)) > 1:
            free[clique] = False
            found.append(clique)
    return found


def grown_cliques(graph: np.ndarray, seeds: np.ndarray, order: np.ndarray) -> sp.csr_array:
    """`[seeds, vertices]` of 1. Each starts with its seed, and takes in `order` each vertex that fits."""
    graph = graph.take(order, 1)
    growing, fitting = np.arange(len(seeds)), graph[seeds]
    cliques, members = [growing], [seeds]
    while len(growing):
        first = fitting.argmax(1)
        goes_on = fitting[np.arange(len(first)), first]
        if not goes_on.all():
            growing = growing[goes_on]
            fitting = fitting[goes_on]
            first = first[goes_on]
        cliques.append(growing)
        members.append(order[first])
        fitting &= graph[members[-1]]
    places = np.concatenate(cliques), np.concatenate(members)
    return sp.csr_array((np.ones(len(places[0])), places), shape=(len(seeds), len(graph)))


def grown_clique(graph: np.ndarray, first: int, free: np.ndarray) -> np.ndarray:
    """It starts with `first`, and takes each free vertex that is adjacent to all before it."""
    clique, fitting = [first], graph[first] & free
    while fitting.any():
        clique.append(int(fitting.argmax()))
        fitting &= graph[clique[-1]]
    return np.array(clique)
