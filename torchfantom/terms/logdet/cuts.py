"""The cut of a log-determinant (Nikolov, 2015; Li and Xie).

Write the kernel as v_i · v_j, and X = Σ_{j∈T} v_j v_jᵀ. Then f(T) sums log(ridge + μ) over the |T| largest
eigenvalues μ of X, and each logarithm is at most φ(w) + w μ for any w > 0, where φ(w) = ridge · w − 1 − log w. Take a
matrix W = w I − B Bᵀ, whose eigenvalues are w but for a few smaller w_i. Pairing them with the μ gives

    f(T) ≤ Σ_i (φ(w_i) − φ(w)) + Σ_{j∈T} (v_jᵀ W v_j + φ(w)).

That holds for any B. The best one follows the leading eigenvectors of X at the fractional set, so one step of subspace
iteration at each move of that set is enough.
"""

import math
from typing import NamedTuple

import numpy as np
import torch

from torchfantom.matrices.contract import Matrix
from torchfantom.runtime.device import download, upload
from torchfantom.terms.contract import SPARE_ROUNDINGS, Cuts, Domain, Family

_EPS = torch.finfo(torch.float64).eps
_LEAST_EIGENVALUE = 1e-10  # of the largest: those below it are rounding
_COST_PER_ENTRY = 20
_BLOCK_ENTRIES = 2**22
_SUPPORT_PER_MEMBER, _LEAST_SUPPORT = 4, 400  # the most items that B is built from


class Weighing(NamedTuple):
    """W, with B = Σ_s v_s coefficients_s."""

    shares: np.ndarray  # [items], the fractional set
    support: np.ndarray  # positions among the items
    coefficients: torch.Tensor  # [support, directions]
    rest: float  # w
    offset: float  # the first sum, as estimated


class Spectrum(Family[Weighing]):
    """Its items are the base and then the pool. The kernel less `lift` · I is semi-definite on them."""

    def __init__(self, kernel: Matrix, ridge: float, lift: float, domain: Domain) -> None:
        self.kernel = kernel
        self.ridge = ridge + lift
        self.lift = lift
        self.domain = domain
        self.items, self.fixed = domain.all_items, len(domain.base)
        self.diagonal = download(kernel.diagonal()[upload(self.items, kernel.device)]) - lift  # [items]
        self.scale = max(float(np.abs(self.diagonal).max(initial=0)), abs(lift), abs(ridge)) or 1.0
        self.cost = _LEAST_SUPPORT * (len(domain.best) + _COST_PER_ENTRY)
        shares = np.isin(self.items, domain.best).astype(float)
        self.point = Weighing(shares, shares.nonzero()[0], torch.empty(0), 1.0, 0.0)
        self.focus(np.empty(0, np.int64))

    def prove(self) -> Cuts:
        _, support, coefficients, rest, _ = self.point
        # The most by which rounding can have moved an entry of the kernel, or a product of one with the coefficients.
        moved = self.kernel.error + (len(support) + coefficients.shape[1] + SPARE_ROUNDINGS) * _EPS * self.scale
        reach = coefficients.abs().sum(0)  # [directions]
        slopes = np.empty(len(self.items))
        step = max(_BLOCK_ENTRIES // max(coefficients.shape[1], 1), 1)
        for chunk in self.domain.meter.in_strides("bound", len(self.items), step):
            projections = self._project(support, coefficients, np.arange(len(self.items))[chunk])
            explained = (projections.abs() - moved * reach).clamp_(min=0).square().sum(1)
            slopes[chunk] = rest * (self.diagonal[chunk] + moved) - download(explained)
        overlaps = coefficients.T @ self._block(support, support) @ coefficients
        least = (
            rest
            - download(torch.linalg.eigvalsh(overlaps))
            - 4 * moved * float(reach.square().sum())
            - SPARE_ROUNDINGS * _EPS * rest
        )
        if not (least > 0).all():
            return Cuts.one(math.inf, slopes[self.fixed :])
        # φ is convex, so between an eigenvalue's lower limit and w it is largest at one of the two.
        offset = np.maximum(self._phi(least) - self._phi(rest), 0).sum()
        slopes += self._phi(rest) + SPARE_ROUNDINGS * _EPS * (abs(self.ridge * rest) + 1 + abs(math.log(rest)))
        return Cuts.one(offset * (1 + SPARE_ROUNDINGS * _EPS) + slopes[: self.fixed].sum(), slopes[self.fixed :])

    def focus(self, columns: np.ndarray) -> None:
        shares = self.point.shares
        self.columns = self.fixed + columns
        self.near = np.union1d(self.columns, shares.nonzero()[0])  # the positions that the fractional set may have
        self.rows = torch.empty(0, len(self.near), dtype=torch.float64, device=self.kernel.device)
        self.row_of = np.full(len(self.items), -1)
        support = self._support(shares)
        self._weigh(shares, support, torch.eye(len(support), dtype=torch.float64, device=self.kernel.device))

    def estimate(self) -> Cuts:
        point = self.point
        slopes = np.zeros(len(self.items))
        slopes[self.near] = point.rest * self.diagonal[self.near] - self.explained + self._phi(point.rest)
        return Cuts.one(point.offset + slopes[: self.fixed].sum(), slopes[self.columns])

    def follow(self, vertex: np.ndarray, rate: float) -> float:
        shares = self.point.shares.copy()
        shares[self.fixed :] *= 1 - rate
        shares[self.columns] += rate * vertex
        support = self._support(shares)
        start = self.projections[upload(np.searchsorted(self.near, support), self.kernel.device)]
        start = start * upload(np.sqrt(shares[support]), start.device)[:, None]
        missing = min(math.ceil(shares.sum()), len(support)) - start.shape[1]
        if missing > 0:  # the set has grown, or had directions with nothing in them
            fresh = np.random.default_rng(len(support)).normal(size=(len(support), missing))
            start = torch.cat([start, upload(fresh, start.device)], 1)
        self._weigh(shares, support, torch.linalg.qr(start).Q)
        return 0.0

    def _weigh(self, shares: np.ndarray, support: np.ndarray, basis: torch.Tensor) -> None:
        """Keep X's largest eigenvalues within an orthonormal `basis`, and spread the rest over the other places."""
        device, size = basis.device, shares.sum()
        basis = basis * upload(np.sqrt(shares[support]), device)[:, None]
        products = self._rows(support).T @ basis  # [near, directions]
        values, vectors = torch.linalg.eigh(basis.T @ products[upload(np.searchsorted(self.near, support), device)])
        eigenvalues = download(values)[::-1]
        count = min(int((eigenvalues > _LEAST_EIGENVALUE * eigenvalues.max(initial=0)).sum()), math.ceil(size))
        eigenvalues = eigenvalues[:count].copy()
        vectors = vectors.flip(1)[:, :count] / upload(np.sqrt(eigenvalues), device)
        self.projections = products @ vectors
        places = size - np.arange(count + 1)
        spread = ((shares * self.diagonal).sum() - np.r_[0, eigenvalues.cumsum()])[places > 0] / places[places > 0]
        kept = int(np.argmax(np.r_[spread[:-1] >= eigenvalues[: len(spread) - 1], True])) if len(spread) else 0
        level = max(spread[kept] if len(spread) else self.diagonal.max(initial=0), 0) + self.ridge
        rest = 1 / max(level, _LEAST_EIGENVALUE * self.scale)
        weights = np.minimum(1 / np.maximum(eigenvalues[:kept] + self.ridge, 1 / rest), rest)
        lengths = upload(np.sqrt(rest - weights), device)
        self.explained = download((self.projections[:, :kept] * lengths).square().sum(1))  # [near]
        offset = float((self._phi(weights) - self._phi(rest)).sum())
        self.point = Weighing(shares, support, basis @ vectors[:, :kept] * lengths, rest, offset)
        directions = basis.shape[1]
        flops = directions * (2 * len(support) * len(self.near) + 16 * len(self.near) * directions + 60 * directions**2)
        self.domain.meter.effort.tensors(
            calls=25, entries=len(support) * len(self.near) + 4 * len(self.items), flops=flops
        )

    def _support(self, shares: np.ndarray) -> np.ndarray:
        most = max(_SUPPORT_PER_MEMBER * math.ceil(shares.sum()), _LEAST_SUPPORT)
        support = shares.nonzero()[0]
        return np.sort(support[np.argsort(-shares[support], kind="stable")[:most]])

    def _rows(self, support: np.ndarray) -> torch.Tensor:
        """`[support, near]` of the kernel, whose rows are computed once for each focus."""
        new = support[self.row_of[support] < 0]
        if len(new):
            self.row_of[new] = len(self.rows) + np.arange(len(new))
            self.rows = torch.cat([self.rows, self._block(new, self.near)])
        return self.rows[upload(self.row_of[support], self.rows.device)]

    def _project(self, support: np.ndarray, coefficients: torch.Tensor, positions: np.ndarray) -> torch.Tensor:
        """`[positions, directions]`: Bᵀ v_j."""
        total = coefficients.new_zeros(len(positions), coefficients.shape[1])
        step = max(_BLOCK_ENTRIES // max(len(positions), 1), 1)
        for start in range(0, len(support), step):
            total += self._block(support[start : start + step], positions).T @ coefficients[start : start + step]
        self.domain.meter.effort.tensors(calls=2, flops=2 * total.numel() * len(support))
        return total

    def _block(self, rows: np.ndarray, columns: np.ndarray) -> torch.Tensor:
        block = self.kernel.among(self.items[rows], self.items[columns], self.domain.meter)
        _, row, column = np.intersect1d(rows, columns, assume_unique=True, return_indices=True)
        block[upload(row, block.device), upload(column, block.device)] = upload(self.diagonal[rows[row]], block.device)
        return block

    def _phi(self, weights: np.ndarray | float) -> np.ndarray:
        return self.ridge * weights - 1 - np.log(weights)
