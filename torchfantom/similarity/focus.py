"""Narrowing what facility location covers: to an item's own group, to what a query asks for, to what is not known."""

import numpy as np
import torch

from torchfantom.matrices.contract import Matrix
from torchfantom.matrices.grouped import Grouped, joined
from torchfantom.matrices.window import Window
from torchfantom.runtime.device import upload
from torchfantom.similarity.source import Similarity, Source


def narrows(source: Source) -> bool:
    return any(part is not None for part in (source.groups, source.query, source.known))


def to_targets(source: Source) -> tuple[Matrix, torch.Tensor | None]:
    """`[items, targets]`, and the targets' weights in the order of its columns."""
    groups, window = _members(source), _window(source)
    if not groups:
        return source.to_targets().windowed(window) if window else source.to_targets(), source.weights
    blocks = [source.nearest(block) for block in _blocks(source, groups)]
    if window:
        blocks = [block.windowed(window.of(members)) for block, members in zip(blocks, groups, strict=True)]
    order = torch.cat(groups)
    matrix = joined(blocks, order.numpy(force=True), source.budget)
    is_sorted = matrix.stored_entries is None
    return matrix, source.weights[order] if is_sorted and source.weights is not None else source.weights


def among_items(source: Source) -> Matrix:
    """`[items, items]`, within the groups."""
    if source.neighbors is None or not (groups := _members(source)):
        return source.among_items("redundancy")
    blocks = [source.nearest(block) for block in _blocks(source, groups)]
    return joined(blocks, torch.cat(groups).numpy(force=True), source.budget)


def in_full(source: Source) -> Matrix:
    """Within the groups, but whatever `neighbors`, `query` and `known` are."""
    if not (groups := _members(source)):
        return source.in_full()
    return Grouped(_blocks(source, groups), torch.cat(groups).numpy(force=True), source.budget)


def _members(source: Source) -> list[torch.Tensor]:
    """Each group's items."""
    if source.groups is None:
        return []
    if source.targets is not None:
        raise ValueError("groups labels only the rows of data, so targets would have none. Leave out one of them.")
    labels, counts = source.groups.member.indices, np.diff(source.groups.member.indptr)
    for item in np.flatnonzero(counts != 1)[:1]:
        raise ValueError(f"groups has {counts[item]} labels for item {item}. Pass exactly one for each item.")
    order = np.argsort(labels, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
    return [upload(members, source.device) for members in groups if len(members)]


def _blocks(source: Source, groups: list[torch.Tensor]) -> list[Similarity]:
    """The similarity among each group's members."""
    matrix = source.square("groups")
    return [matrix.submatrix(members) for members in groups]


def _window(source: Source) -> Window | None:
    if source.query is None and source.known is None:
        return None
    ends = [None if rows is None else source.of_rows(rows) for rows in (source.known, source.query)]
    low, high = (None if end is None else end.column_peaks(np.arange(end.n)).to(source.dtype) for end in ends)
    return Window.between(low, high, max(end.error for end in ends if end is not None))
