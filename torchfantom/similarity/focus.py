"""Narrowing what facility location covers: to an item's own group, to what a query asks for, to what is not known."""

from typing import Any

import numpy as np
import torch

from torchfantom.inputs.labels import Groups, as_groups
from torchfantom.inputs.types import ArrayLike, Labels
from torchfantom.matrices.contract import Matrix
from torchfantom.matrices.grouped import Grouped, joined
from torchfantom.matrices.shared_groups import SharedGroups
from torchfantom.matrices.window import Window
from torchfantom.runtime.device import upload
from torchfantom.similarity.source import Source


class Focus:
    def __init__(self, source: Source, groups: Labels | None, query: ArrayLike | None, known: ArrayLike | None) -> None:
        self.source = source
        self.groups = None if groups is None else as_groups(groups)
        self.members = [] if self.groups is None else _members(self.groups, source)  # each group's items
        self.query = None if query is None else source.read_rows(query, "query")
        self.known = None if known is None else source.read_rows(known, "known")
        if self.query is not None and not self.query.n:
            raise ValueError("query has no rows, so nothing would be worth covering. Pass some, or leave it out.")

    @property
    def narrows(self) -> bool:
        return any(part is not None for part in (self.groups, self.query, self.known))

    def arguments(self) -> dict[str, Any]:
        ends = {name: end.as_given() for name, end in (("query", self.query), ("known", self.known)) if end is not None}
        return ends | ({} if self.groups is None else {"groups": self.groups.member.indices})

    def only(self, rows: np.ndarray) -> dict[str, Any]:
        """The arguments that build the like of it on just these rows."""
        given = self.arguments().items()
        return {name: own[rows] if name == "groups" else self.source.columns_for(own, rows) for name, own in given}

    def matrix(self) -> Matrix:
        """`[items, targets]`."""
        source, window = self.source, self._window()
        if not self.members:
            return source.to_targets().windowed(window) if window else source.to_targets()
        blocks = []
        for members, block in self._blocks():
            nearest = source.nearest(block)
            blocks.append(nearest.windowed(window.of(members)) if window else nearest)
        return joined(blocks, np.concatenate(self.members), source.budget)

    def among_items(self) -> Matrix:
        """`[items, items]`, within the groups."""
        if self.groups is not None and self.source.neighbors is not None and self.members:
            blocks = [self.source.nearest(block) for _, block in self._blocks()]
            return joined(blocks, np.concatenate(self.members), self.source.budget)
        shared = None if self.groups is None else SharedGroups(self.groups.member, self.source.device)
        return self.source.among_items("redundancy", shared)

    def in_full(self) -> Matrix:
        """Within the groups, but whatever `neighbors`, `query` and `known` are."""
        if not self.members:
            return self.source.in_full()
        return Grouped([block for _, block in self._blocks()], np.concatenate(self.members), self.source.budget)

    def _blocks(self) -> list[tuple[torch.Tensor, Matrix]]:
        """Each group's members, and the similarity among them."""
        matrix = self.source.square("groups")
        groups = [upload(members, matrix.device) for members in self.members]
        return [(members, matrix.submatrix(members)) for members in groups]

    def _window(self) -> Window | None:
        if self.query is None and self.known is None:
            return None
        ends = [None if rows is None else self.source.of_rows(rows) for rows in (self.known, self.query)]
        low, high = (None if end is None else end.column_peaks(np.arange(end.n)).to(self.source.dtype) for end in ends)
        return Window.between(low, high, max(end.error for end in ends if end is not None))


def _members(groups: Groups, source: Source) -> list[np.ndarray]:
    labels, counts = groups.member.indices, np.diff(groups.member.indptr)
    if source.targets is not None:
        raise ValueError("groups labels only the rows of data, so targets would have none. Leave out one of them.")
    if len(counts) != source.n:
        raise ValueError(f"groups has length {len(counts)}, but data has {source.n} items. Pass one label for each.")
    for item in np.flatnonzero(counts != 1)[:1]:
        raise ValueError(f"groups has {counts[item]} labels for item {item}. Pass exactly one for each item.")
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(order) else []
