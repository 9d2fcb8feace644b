"""Cliques of a graph of conflicts, given as a symmetric bool matrix. A feasible set has at most one item of each."""

import numpy as np


def disjoint_cliques(graph: np.ndarray) -> list[np.ndarray]:
    """Of at least two vertices each. Earlier vertices are grouped first."""
    free, found = np.ones(len(graph), bool), []
    for first in np.flatnonzero(graph.any(1)).tolist():
        if free[first] and len(clique := grown_clique(graph, first, free)) > 1:
            free[clique] = False
            found.append(clique)
    return found


def grown_clique(graph: np.ndarray, first: int, free: np.ndarray) -> np.ndarray:
    """It starts with `first`, and takes each free vertex that is adjacent to all before it."""
    clique, fitting = [first], graph[first] & free
    while fitting.any():
        clique.append(int(fitting.argmax()))
        fitting &= graph[clique[-1]]
    return np.array(clique)
