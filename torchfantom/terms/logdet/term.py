"""log det(s_SS + ridge · I): the logarithm of the volume that the chosen items span."""

import math
from functools import partial
from typing import TYPE_CHECKING, cast

import numpy as np
import torch
from scipy.linalg import lapack

from torchfantom.kernels import compiled
from torchfantom.kernels.cores import Core, core_limit_for_pairs
from torchfantom.matrices.contract import Matrix
from torchfantom.matrices.shortlists import Shortlists
from torchfantom.runtime.device import download, extremes, upload
from torchfantom.runtime.effort import TermCosts
from torchfantom.runtime.memory import Budget
from torchfantom.runtime.meter import Meter
from torchfantom.similarity import definite
from torchfantom.similarity.eigen import can_factor, kernel_floor
from torchfantom.terms.contract import (
    SPARE_ROUNDINGS,
    Domain,
    Lanes,
    NewMoves,
    Prices,
    Relaxation,
    Rounding,
    Term,
    TermState,
)
from torchfantom.terms.defaults import GrownTerm
from torchfantom.terms.driving import gains_in_order
from torchfantom.terms.general_cuts import general_cuts
from torchfantom.terms.logdet.cuts import Spectrum
from torchfantom.terms.logdet.state import Cholesky, Kernel

if TYPE_CHECKING or compiled.LOADED:
    from torchfantom.terms._grow import Gains
    from torchfantom.terms.logdet._gains import CholeskyGains
    from torchfantom.terms.logdet._moves import LogDetMoves

_EPS = torch.finfo(torch.float64).eps
_TINY = torch.finfo(torch.float64).tiny
_SPANNED = 64 * _EPS  # of the largest diagonal entry: a pivot below it is only rounding
_SPARE_NUMBERS, _FLOAT64_BYTES = 3, 8  # of a candidate, beside its entries in the factor
_FEW_ITEMS = 32  # for whose factor torch's calls would take longer than the work
_GAIN_COST, _CALLS = 100, 4
_ADD_COST, _MEMBER_COST = 60, 4  # for each candidate, and for each of its entries in the factor


class LogDet(GrownTerm):
    def __init__(
        self, kernel: Matrix, ridge: float, dtype: torch.dtype, slack: float | None, budget: Budget | None = None
    ) -> None:
        """`slack` is how far below 0 the eigenvalues of a precomputed kernel may be."""
        self.kernel = kernel
        self.ridge = ridge
        self.slack = slack
        super().__init__(kernel.n, kernel.device, dtype, self._costs(kernel.n), monotone=ridge >= 1, budget=budget)
        alike = kernel.constant_diagonal
        self.diagonal = download(kernel.diagonal()) + ridge if alike is None else np.full(kernel.n, alike + ridge)
        self.scale = extremes(self.diagonal)[1] if alike is None else alike + ridge
        self.pivot_floor = max(ridge, _TINY)  # no true pivot is lower
        self.spanned = _SPANNED * self.scale  # a pivot up to this is only rounding
        self.candidates = np.arange(kernel.n)
        self.lists: Shortlists | None = None  # in a batch
        self._checked_sizes = [0]  # of the sets whose pivots have been looked at

    def prepare(self, items: np.ndarray, meter: Meter) -> Term:
        return self if len(items) == self.n else self.changed(candidates=items, costs=self._costs(len(items)))

    def only(self, items: np.ndarray) -> Term:
        return LogDet(self.kernel.submatrix(upload(items, self.device)), self.ridge, self.dtype, self.slack)

    def shortlisted(self, lists: Shortlists) -> Term | None:
        if self._is_unchecked or self.kernel.columns is None:
            return None
        n = lists.n
        is_lazy = self.kernel.compiled_entries() is not None
        square_bytes = 0 if is_lazy else lists.square_bytes(self.kernel)
        return self.changed(n=n, lists=lists, candidates=np.arange(n), costs=self._costs(n), problem_bytes=square_bytes)

    def value(self, items: np.ndarray) -> float:
        if self._is_unchecked and len(items) > 2 * max(self._checked_sizes):
            self._check_pivots(items)
        pivots = self._pivots(items)
        if (least := min(pivots, default=math.inf)) > self.spanned:
            return math.fsum(map(math.log, pivots if least >= self.ridge else np.maximum(pivots, self.ridge)))
        # The set is singular but for rounding, of which the lanes take care.
        return float(gains_in_order(self.changed(candidates=np.sort(items)), items).sum())

    def start(self, lanes: Lanes) -> TermState:
        kernel = self._of_lists(self.lists, lanes) if self.lists else self._of_candidates(lanes)
        return Cholesky(kernel, lanes.most)

    def start_compiled(self, lanes: Lanes) -> "Gains | None":
        if (entries := self.kernel.compiled_entries()) is None:
            return None
        catalogue = self.lists.numbers.ravel() if self.lists else np.arange(self.n)
        offsets = lanes.problems * (self.n if self.lists else 0)
        shape = self.n, len(self.candidates), lanes.most
        return CholeskyGains(entries, self.diagonal, catalogue, offsets, (self.pivot_floor, self.spanned), shape)

    def lane_bytes(self, size: int) -> int:
        return (size + _SPARE_NUMBERS) * len(self.candidates) * _FLOAT64_BYTES

    def singletons(self, items: np.ndarray) -> np.ndarray:
        if self.kernel.constant_diagonal is not None:
            shape = self.lists.numbers.shape if self.lists else items.shape
            return np.full(shape, math.log(max(self.scale, self.pivot_floor)))
        logarithms = np.log(np.maximum(self.diagonal, self.pivot_floor))
        return logarithms.take(self.lists.numbers if self.lists else items)

    def losses(self, chosen: np.ndarray) -> np.ndarray:
        return download(self.exchange(chosen, chosen[:0], Meter(progress=False)).losses)

    def exchange(self, chosen: np.ndarray, items: np.ndarray, meter: Meter) -> Prices:
        """By Fedorov's formula, which `_moves.pyx` states."""
        factor, explained = self._explain(chosen, items, meter)
        pivots = (upload(self.diagonal[items], self.device) - explained.square().sum(0)).clamp_(min=self._floor)
        solved = torch.linalg.solve_triangular(factor.T, explained, upper=True).T  # [items, chosen]
        inverse = torch.cholesky_inverse(factor).diagonal()
        return Prices(pivots.log(), -inverse.log(), (pivots[:, None] * inverse + solved.square()).log_())

    def compile_moves(self, core: Core) -> NewMoves:
        kernel = self.among(core.items, core.meter)
        if len(core.fixed):
            explained = self._explain(core.fixed, core.items, core.meter)[1]
            kernel -= explained.T @ explained
        return partial(LogDetMoves, kernel.contiguous().numpy(force=True), self._floor, core.most)

    def core_limit(self, size: int, *, goes_far: bool) -> int:
        return core_limit_for_pairs(size)

    def relax(self, domain: Domain) -> Relaxation:
        """A precomputed kernel's least eigenvalue moves into the ridge."""
        lift, items = None, domain.all_items
        if self.slack is not None and can_factor(len(items), domain.allowance):
            lift = kernel_floor(self.kernel.among(items, items, domain.meter), domain.meter)
        spectrum = Spectrum(self.kernel, self.ridge, -(self.slack or 0.0) if lift is None else lift, domain)
        return Relaxation(general_cuts(self, domain), spectrum)

    def least_gains(self, items: np.ndarray) -> np.ndarray:
        return np.full(len(items), math.log(self._least_pivot) if self._least_pivot > 0 else -np.inf)

    def rounding(self, size: int) -> Rounding:
        # The computed factor is exact for a kernel that has moved by this much, which moves a pivot's logarithm by
        # at most that over the least eigenvalue.
        moved = (size + 1) * (self.kernel.error + (size + SPARE_ROUNDINGS) * _EPS * self.scale)
        alone = self.diagonal[self.diagonal > 0]  # over the empty set, the pivots are the diagonal
        least = float(alone.min()) if not size and len(alone) else self._least_pivot
        return Rounding(4 * torch.finfo(self.dtype).eps, each=2 * moved / least if least > 2 * moved else np.inf)

    @property
    def _is_unchecked(self) -> bool:
        """Whether only the pivots that a run meets can show that the kernel is not semi-definite."""
        return self.slack is not None and self.n > definite.CHECKED_WHOLE

    @property
    def _least_pivot(self) -> float:
        return self.ridge - (self.slack or 0.0)

    @property
    def _floor(self) -> float:
        """The least pivot that the search believes."""
        return max(self.pivot_floor, self.spanned)

    def among(self, items: np.ndarray, meter: Meter) -> torch.Tensor:
        """Float64 `[items, items]`: the kernel with its ridge."""
        square = self.kernel.among(items, items, meter)
        square.diagonal().copy_(upload(self.diagonal[items], self.device))
        return square

    def _pivots(self, items: np.ndarray) -> list[float]:
        """Of the set's Cholesky factor. They are 0 if it has none."""
        if 0 < len(items) <= _FEW_ITEMS and (entries := self.kernel.compiled_entries()):
            square = entries.among(items, items)
            square.ravel()[:: len(items) + 1] = self.diagonal[items]
            factor, failed = lapack.dpotrf(square)
        else:
            factor, failed = torch.linalg.cholesky_ex(self.among(items, Meter(progress=False)))
        return [0.0] * len(items) if failed else [root * root for root in factor.diagonal().tolist()]

    def _explain(self, chosen: np.ndarray, items: np.ndarray, meter: Meter) -> tuple[torch.Tensor, torch.Tensor]:
        """The Cholesky factor L of the set's kernel, and L⁻¹ times its block `[chosen, items]`."""
        square = self.among(chosen, meter)
        factor, failed = torch.linalg.cholesky_ex(square)
        if failed:  # the set is singular but for rounding
            values, vectors = torch.linalg.eigh(square)
            factor = torch.linalg.qr((vectors * values.clamp(min=self._floor).sqrt()).T).R.T
        meter.effort.tensors(calls=6, flops=4 * len(chosen) ** 2 * (len(chosen) + len(items)))
        return factor, torch.linalg.solve_triangular(factor, self.kernel.among(chosen, items, meter), upper=False)

    def _costs(self, candidates: int) -> TermCosts:
        add = 2 * self.kernel.cost + _ADD_COST * candidates
        return TermCosts(_GAIN_COST, add=add, add_per_member=_MEMBER_COST * candidates, calls=_CALLS)

    def _check_pivots(self, chosen: np.ndarray) -> None:
        others = np.setdiff1d(self.candidates, chosen)
        explained = download(self._explain(chosen, others, Meter(progress=False))[1].square().sum(0))
        definite.require_pivots(np.r_[self._pivots(chosen), self.diagonal[others] - explained], self.ridge, self.scale)
        self._checked_sizes.append(len(chosen))

    def _of_candidates(self, lanes: Lanes) -> Kernel:
        columns, column_of = upload(self.candidates, self.device), None
        if len(columns) < self.n:
            column_of = columns.new_zeros(self.n).index_copy_(
                0, columns, torch.arange(len(columns), device=self.device)
            )

        def rows(_: torch.Tensor, items: torch.Tensor) -> torch.Tensor:
            return self.kernel.gathered(items[None], columns[None])[0]

        diagonal = upload(self.diagonal[self.candidates], self.device).expand(lanes.size, -1)
        return Kernel(rows, diagonal, column_of, self.pivot_floor, self.spanned)

    def _of_lists(self, lists: Shortlists, lanes: Lanes) -> Kernel:
        stacked, offsets = cast(Matrix, lists.stacked(self.kernel)), upload(lanes.problems * self.n, self.device)

        def rows(own: torch.Tensor, items: torch.Tensor) -> torch.Tensor:
            return stacked.rows(offsets[own] + items)

        diagonal = upload(self.diagonal[lists.numbers[lanes.problems]], self.device)
        return Kernel(rows, diagonal, None, self.pivot_floor, self.spanned)
