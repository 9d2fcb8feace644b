"""A matrix of which only the non-zero entries are stored."""

from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp
import torch

from torchfantom.inputs.precision import are_whole
from torchfantom.kernels import compiled, plain, tensor_gains
from torchfantom.kernels.summands import CSR, PRODUCT, Sums
from torchfantom.matrices.contract import Columns
from torchfantom.matrices.stored import Stored, median_row
from torchfantom.matrices.window import Window
from torchfantom.runtime.device import CPU, upload
from torchfantom.runtime.meter import Meter

if TYPE_CHECKING or compiled.LOADED:
    from torchfantom.matrices._products import sparse_products
    from torchfantom.matrices._rows import Rows, SparseRows
if TYPE_CHECKING:
    from torchfantom.matrices.shared_groups import SharedGroups

_SLOWDOWN = 32  # of a scattered product, beside one inside BLAS


class Sparse(Stored):
    """Takes over a CSR array that has no duplicate entries."""

    def __init__(
        self,
        host: sp.csr_array,
        device: torch.device,
        *,
        error: float = 0.0,
        floor: torch.Tensor | None = None,
        columns: Columns | None = None,
    ) -> None:
        parts = host.indptr.astype(np.int64), host.indices.astype(np.int32, copy=False), host.data
        starts, targets, values = map(np.ascontiguousarray, parts)
        self.arrays = starts, targets, values  # on the host
        widest = int(np.diff(starts).max(initial=0))
        self.csr = CSR(upload(starts, device), upload(targets, device), upload(values, device), widest)
        super().__init__(host.shape[0], host.shape[1], self.csr.values.dtype, device)
        self.host, self.values = host, self.csr.values
        self.stored_entries = host
        self.error, self.floor = error, floor
        self.columns = columns
        self.cost = 8 * (host.nnz // max(self.n, 1) + 1)
        self._transposed: Sparse | None = None

    @property
    def row_entries(self) -> float:
        return self.host.nnz / max(self.n, 1)

    @property
    def max_row_entries(self) -> int:
        return self.csr.widest

    @property
    def work_per_pair(self) -> int:
        share = np.bincount(self.host.indices) / max(self.n, 1)  # of the rows that have each feature
        return int(_SLOWDOWN * np.square(share).sum())

    def entries(self, items: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        """For each entry of these rows: its row's position in `items`, its target and its value."""
        return plain.entries(self.csr, items)

    def rows(self, items: torch.Tensor) -> torch.Tensor:
        rows = self.new_state(len(items))
        if rows.is_cpu:
            pair, targets, values = self.entries(items)
            return rows.index_put_((pair, targets), values)
        targets, values, is_stored = plain.padded_entries(self.csr, items)
        return rows.scatter_(1, targets, torch.where(is_stored[:, :1], values, rows.gather(1, targets)))

    def diagonal(self) -> torch.Tensor:
        return upload(self.host.diagonal(), self.device)

    def transposed(self) -> "Sparse":
        if self._transposed is None:
            self._transposed = Sparse(self.host.T.tocsr(), self.device, error=self.error)
        return self._transposed

    def submatrix(self, members: torch.Tensor) -> Stored:
        items = members.numpy(force=True)
        return Sparse(self.host[items][:, items], self.device, error=self.error)

    def windowed(self, window: Window) -> Stored:
        host = self.host.copy()
        host.data = window.of(self.csr.columns).apply(self.values.clone()).numpy(force=True)
        host.eliminate_zeros()
        return Sparse(host, self.device, error=self.error + window.error)

    def times_shared(self, groups: "SharedGroups") -> Stored:
        member, entries = groups.member.host, self.host.tocoo()
        shared = member[entries.row].multiply(member[entries.col]).sum(1)
        scaled = sp.csr_array(((entries.data * shared).astype(entries.dtype), entries.coords), shape=self.shape)
        return Sparse(scaled, self.device, error=self.error * groups.most)

    def gains(self, sums: Sums, items: torch.Tensor) -> torch.Tensor:
        return tensor_gains.gains(sums, self.csr, items)

    def fold(
        self, update: int, levels: torch.Tensor, lanes: torch.Tensor, items: torch.Tensor, took: torch.Tensor
    ) -> None:
        plain.fold_sparse(update, self.csr, items, levels, lanes, took)

    def compiled_rows(self) -> "Rows | None":
        return self._host_rows() if compiled.runs_on(self.device) else None

    def column_sums(self, meter: Meter) -> torch.Tensor:
        _, columns, values = self.arrays
        return upload(np.bincount(columns, values, self.width), self.device).to(self.dtype)

    def count_above(self, floor: torch.Tensor, items: torch.Tensor, shares: torch.Tensor) -> torch.Tensor:
        if compiled.runs_on(self.device):
            return super().count_above(floor, items, shares)
        pair, targets, values = self.entries(items)
        # Unlike index_add, an accumulating index_put sorts on CUDA, and so adds in a fixed order.
        return torch.zeros_like(floor).index_put_((targets,), shares[pair] * (values > floor[targets]), accumulate=True)

    def above(self, items: np.ndarray, floor: torch.Tensor, meter: Meter) -> sp.csr_array:
        rows = self.host[items]
        kept = rows.data > floor.numpy(force=True)[rows.indices]
        meter.effort.tensors(calls=4, entries=int(kept.sum()), passes=3)
        return sp.csr_array((rows.data[kept], rows.indices[kept], np.r_[0, kept.cumsum()][rows.indptr]), rows.shape)

    def column_peaks(self, items: np.ndarray) -> torch.Tensor:
        if compiled.runs_on(self.device):
            return super().column_peaks(items)
        _, targets, values = self.entries(upload(items, self.device))
        return self.new_state(1)[0].scatter_reduce_(0, targets, values, "amax")

    def among(self, items: np.ndarray, others: np.ndarray, meter: Meter) -> torch.Tensor:
        meter.effort.tensors(calls=4, entries=len(items) * (len(others) + self.cost))
        return upload(self.host[items][:, others].toarray(), self.device).double()

    def weighted_rows(self, items: np.ndarray, shares: np.ndarray) -> torch.Tensor:
        return upload(shares @ self.host[items].astype(np.float64), self.device)

    def has_whole_rows(self, items: np.ndarray) -> bool:
        return not self.error and are_whole(torch.from_numpy(self.host[items].data))

    def on_host(self) -> sp.csr_array:
        return self.host

    as_given = on_host

    def on_cpu(self) -> Stored:
        return Sparse(self.host, CPU)

    def take(self, rows: torch.Tensor) -> Stored:
        return Sparse(self.host[rows.numpy(force=True)], self.device)

    def with_values(self, values: torch.Tensor) -> Stored:
        parts = values.numpy(force=True), self.host.indices, self.host.indptr
        return Sparse(sp.csr_array(parts, self.shape), self.device, columns=self.columns)

    def totals(self) -> np.ndarray:
        with np.errstate(over="ignore", invalid="ignore"):
            return self.host.sum(1)

    def row_peaks(self) -> torch.Tensor:
        if not self.host.nnz:
            return self.values.new_zeros(self.n)
        return upload(abs(self.host).max(1).toarray().ravel(), self.device)

    def lengths(self) -> torch.Tensor:
        with np.errstate(over="ignore"):
            return upload(np.sqrt(self.host.power(2).sum(1)), self.device)

    def divided(self, divisors: torch.Tensor) -> Stored:
        return self.with_values(self.values / divisors.repeat_interleave(self.csr.starts.diff()))

    def extended(self, factor: float, extra: torch.Tensor) -> Stored:
        return Sparse(sp.hstack([self.host * factor, sp.csr_array(extra.numpy(force=True))], format="csr"), self.device)

    def centre(self, other: "Sparse", *, robust: bool) -> torch.Tensor:
        """Always robust, and only in the features that all rows have. In any other, some row is at zero already."""
        counts = sum(np.bincount(points.host.indices, minlength=self.width) for points in (self, other))
        shared = np.flatnonzero(counts == self.n + other.n)
        centre = np.zeros(self.width, self.host.dtype)
        centre[shared] = median_row(torch.from_numpy(self.host[:, shared].toarray())).numpy()
        return upload(centre, self.device)

    def shifted(self, origin: torch.Tensor) -> Stored:
        return self.with_values(self.values - origin[self.csr.columns.long()])

    def inner_products(self, rows: torch.Tensor, other: "Sparse", out: torch.Tensor) -> torch.Tensor:
        if not out.is_cpu:  # each of these rows, made dense, is a lane
            for chunk, block in self.blocks(rows):
                pairs = torch.arange(len(block) * other.n, device=self.device)
                products = other.gains(Sums(PRODUCT, block, pairs // other.n), pairs % other.n)
                out[chunk] = products.view(len(block), other.n)
            return out
        items, by_feature = rows.numpy(), other.transposed()
        if not compiled.IN_USE:
            return out.copy_(torch.from_numpy((self.host[items] @ by_feature.host).toarray()))
        sparse_products(self._host_rows(), items, by_feature._host_rows(), out.zero_().numpy())  # noqa: SLF001
        return out

    def squared_distances(self, rows: torch.Tensor, other: "Sparse") -> torch.Tensor:
        block, columns = self.values.new_empty(len(rows), other.n), torch.arange(other.n, device=self.device)
        for place, row in enumerate(rows):
            block[place] = self.paired_squares(row.repeat(other.n), other, columns)
        return block

    def paired_squares(self, rows: torch.Tensor, other: "Sparse", columns: torch.Tensor) -> torch.Tensor:
        differences = self.host[rows.numpy(force=True)].astype(np.float64) - other.host[columns.numpy(force=True)]
        with np.errstate(over="ignore"):
            return upload(differences.power(2).sum(1), self.device)

    def _host_rows(self) -> "Rows":
        return SparseRows(*self.arrays, self.csr.widest)

    def _keep_largest(self, items: np.ndarray, kept: torch.Tensor, meter: Meter) -> torch.Tensor:
        _, targets, values = self.entries(upload(items, self.device))
        values, order = values.sort(descending=True, stable=True)
        targets, order = targets[order].sort(stable=True)
        rank = torch.arange(len(targets), device=self.device) - torch.searchsorted(targets, targets)
        meter.effort.tensors(calls=10, entries=len(targets), passes=16)
        top = rank < kept.shape[1]
        return kept.index_put_((targets[top], rank[top]), values[order][top])
