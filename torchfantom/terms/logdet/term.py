"""The volume that the chosen items span: log det(s_SS + ridge · I)."""

import math
from functools import cached_property, partial

import numpy as np
import torch
from scipy.linalg import lapack

from torchfantom.inputs.precision import is_ordinary
from torchfantom.kernels.moves.board import Fused
from torchfantom.kernels.moves.volume import fuse_volume
from torchfantom.kernels.native import as_tensor, native
from torchfantom.kernels.reranking import Gram
from torchfantom.matrices.computed import Computed
from torchfantom.matrices.contract import Matrix
from torchfantom.runtime.device import CPU, converted, download, extremes, upload
from torchfantom.runtime.effort import Costs
from torchfantom.runtime.meter import Meter
from torchfantom.similarity import definite
from torchfantom.similarity.eigen import can_factor, kernel_floor
from torchfantom.similarity.sheets import Scope, can_excerpt, square_of
from torchfantom.terms.cholesky import Cholesky, Kernel
from torchfantom.terms.contract import Core, Ground, Lanes, Prices, Relaxation, Rounding, Table, Term
from torchfantom.terms.defaults import GrownTerm
from torchfantom.terms.general_cuts import general_cuts
from torchfantom.terms.lanes import replay
from torchfantom.terms.rowwise import square_core_limit
from torchfantom.terms.spectrum import Spectrum
from torchfantom.terms.tables import Pivots

_EPS = torch.finfo(torch.float64).eps
_TINY = torch.finfo(torch.float64).tiny
_SPANNED = 64 * _EPS  # of the largest diagonal entry: a pivot below it is only rounding
_AMPLE_RIDGE = 0.1  # of the largest diagonal entry
_SPARE_ROUNDINGS = 16
_FEW_ITEMS = 32  # for whose factor torch's calls would take longer than the work
_GAIN_COST, _CALLS = 100, 4
_ADD_COST, _MEMBER_COST = 60, 4  # for each candidate, and for each of its entries in the factor


class Volume(GrownTerm):
    def __init__(self, kernel: Matrix, ridge: float, dtype: torch.dtype, slack: float | None) -> None:
        """`slack` is how far below 0 the eigenvalues of a precomputed kernel may be."""
        self.kernel, self.ridge, self.slack = kernel, ridge, slack
        super().__init__(kernel.n, kernel.device, dtype, self._costs(kernel.n), monotone=ridge >= 1)
        diagonal = native(converted(kernel.diagonal(), torch.float64)) + ridge
        self.diagonal, self.scale = as_tensor(diagonal), extremes(diagonal)[1]  # [items], and its largest entry
        self.pivot_floor = max(ridge, _TINY)  # no true pivot is lower
        self.spanned = _SPANNED * self.scale  # a pivot up to this is only rounding
        self.candidates: torch.Tensor | None = None  # unless they are all the items
        self.column_of: torch.Tensor | None = None  # [items], each candidate's place among them

    def __getstate__(self) -> dict[str, object]:
        """Without the views of its tensors, which a pickle would hold a second time."""
        return {name: value for name, value in vars(self).items() if name != "_gram"}

    def prepare(self, items: torch.Tensor, meter: Meter) -> Term:
        if items.numel() == self.n:
            return self
        column_of = torch.zeros(self.n, dtype=torch.int64, device=self.device)
        column_of[items] = torch.arange(len(items), device=self.device)
        return self.changed(candidates=items, column_of=column_of, costs=self._costs(len(items)))

    def only(self, items: np.ndarray) -> Term:
        return Volume(self.kernel.submatrix(upload(items, self.device)), self.ridge, self.dtype, self.slack)

    def value(self, items: np.ndarray) -> float:
        pivots = self._pivots(items)
        if min(pivots, default=math.inf) > self.spanned:
            return math.fsum([math.log(max(pivot, self.ridge)) for pivot in pivots])
        # The set is singular but for rounding, of which the lanes take care.
        state = self.prepare(upload(np.sort(items), self.device), Meter()).start(1)
        return float(replay(state, [items], self.device).sum())

    def start(self, lanes: int) -> Lanes:
        kernel = Kernel(
            self._rows,
            self.diagonal if self.candidates is None else self.diagonal[self.candidates],
            self.column_of,
            least_pivot=self.pivot_floor,
            spanned=self.spanned,
            check=partial(definite.require_pivots, ridge=self.ridge, scale=self.scale) if self._unchecked else None,
            dtype=self.dtype,
        )
        return Cholesky(kernel, lanes)

    def tabulate(self, scope: Scope) -> Table | None:
        """A ridge that is large beside the kernel keeps float32's rounding from being magnified."""
        if self._unchecked or not can_excerpt(self.kernel, scope):
            return None
        dtype = self.dtype if self.ridge >= _AMPLE_RIDGE * self.scale and is_ordinary(self.scale) else torch.float64
        diagonal = self.diagonal.to(dtype).take(scope.items[:, None])
        return Pivots(square_of(self.kernel, scope, dtype), diagonal, self.pivot_floor, self.spanned)

    def as_reranking(self) -> Gram | None:
        return self._gram

    def costs_alone(self, items: int) -> Costs:
        return self._costs(items)

    def losses(self, chosen: np.ndarray) -> np.ndarray:
        return download(self.exchange(chosen, chosen[:0], Meter(progress=False)).losses)

    def exchange(self, chosen: np.ndarray, items: np.ndarray, meter: Meter) -> Prices:
        """By Fedorov's formula, which `kernels.moves.volume` states."""
        factor, explained = self._explain(chosen, items, meter)
        pivots = (self.diagonal[upload(items, self.device)] - explained.square().sum(0)).clamp_(min=self._floor)
        solved = torch.linalg.solve_triangular(factor.T, explained, upper=True).T  # [items, chosen]
        inverse = torch.cholesky_inverse(factor).diagonal()
        return Prices(pivots.log(), -inverse.log(), (pivots[:, None] * inverse + solved.square()).log_())

    def fuse(self, core: Core) -> Fused:
        kernel = self.among(core.items, core.meter)
        if len(core.fixed):
            explained = self._explain(core.fixed, core.items, core.meter)[1]
            kernel -= explained.T @ explained
        return fuse_volume(download(kernel), self._floor, core.most)

    def core_limit(self, size: int, *, roams: bool) -> int:
        return square_core_limit(size)

    def relax(self, ground: Ground) -> Relaxation:
        """A precomputed kernel's least eigenvalue moves into the ridge."""
        lift, items = None, ground.all_items
        if self.slack is not None and can_factor(len(items), ground.allowance):
            lift = kernel_floor(self.kernel.among(items, items, ground.meter), ground.meter)
        spectrum = Spectrum(self.kernel, self.ridge, -(self.slack or 0.0) if lift is None else lift, ground)
        return Relaxation(general_cuts(self, ground), spectrum)

    def least_gains(self, items: np.ndarray) -> np.ndarray:
        return np.full(len(items), math.log(self._least_pivot) if self._least_pivot > 0 else -np.inf)

    def rounding(self, size: int) -> Rounding:
        # The computed factor is exact for a kernel that has moved by this much, which moves a pivot's logarithm by
        # at most that over the least eigenvalue.
        moved = (size + 1) * (self.kernel.error + (size + _SPARE_ROUNDINGS) * _EPS * self.scale)
        alone = self.diagonal[self.diagonal > 0]  # over the empty set, the pivots are the diagonal
        least = float(alone.min()) if not size and len(alone) else self._least_pivot
        return Rounding(4 * torch.finfo(self.dtype).eps, each=2 * moved / least if least > 2 * moved else np.inf)

    @cached_property
    def _gram(self) -> Gram | None:
        """If the kernel comes from dense features on the CPU. Those are float64."""
        kernel = self.kernel
        if self.device != CPU or not isinstance(kernel, Computed) or (factors := kernel.metric.factors) is None:
            return None
        left = factors[0].numpy()
        right = left if factors[1] is factors[0] else factors[1].numpy()
        return Gram(left, right, kernel.metric.exponential, self.diagonal.numpy(), self.pivot_floor, self.spanned)

    @property
    def _unchecked(self) -> bool:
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
        square.diagonal().copy_(self.diagonal[upload(items, self.device)])
        return square

    def _pivots(self, items: np.ndarray) -> list[float]:
        """Of the set's Cholesky factor. They are 0 if it has none."""
        if 0 < len(items) <= _FEW_ITEMS and (gram := self._gram):
            factor, failed = lapack.dpotrf(gram.among(items))
        else:
            factor, failed = torch.linalg.cholesky_ex(self.among(items, Meter(progress=False)))
        return [0.0 if failed else root * root for root in factor.diagonal().tolist()]

    def _explain(self, chosen: np.ndarray, items: np.ndarray, meter: Meter) -> tuple[torch.Tensor, torch.Tensor]:
        """The Cholesky factor L of the set's kernel, and L⁻¹ times its block `[chosen, items]`."""
        square = self.among(chosen, meter)
        factor, failed = torch.linalg.cholesky_ex(square)
        if failed:  # the set is singular but for rounding
            values, vectors = torch.linalg.eigh(square)
            factor = torch.linalg.qr((vectors * values.clamp(min=self._floor).sqrt()).T).R.T
        meter.effort.tensors(calls=6, flops=4 * len(chosen) ** 2 * (len(chosen) + len(items)))
        return factor, torch.linalg.solve_triangular(factor, self.kernel.among(chosen, items, meter), upper=False)

    def _costs(self, candidates: int) -> Costs:
        add = 2 * self.kernel.cost + _ADD_COST * candidates
        return Costs(_GAIN_COST, add=add, add_per_member=_MEMBER_COST * candidates, calls=_CALLS)

    def _rows(self, items: torch.Tensor) -> torch.Tensor:
        rows = self.kernel.rows(items)
        return (rows if self.candidates is None else rows.index_select(1, self.candidates)).double()
