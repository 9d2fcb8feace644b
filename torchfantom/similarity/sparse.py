"""A matrix of which only the non-zero entries are stored."""

import numpy as np
import scipy.sparse as sp
import torch

from torchfantom import kernels
from torchfantom.kernels import Kernel, plain, sieve
from torchfantom.kernels.native import on_host
from torchfantom.kernels.terms import CSR, Term
from torchfantom.runtime.device import upload
from torchfantom.runtime.meter import Meter
from torchfantom.similarity.matrix import Matrix


class Sparse(Matrix):
    """Takes over a CSR array that has no duplicate entries."""

    def __init__(self, host: sp.csr_array, device: torch.device) -> None:
        parts = host.indptr.astype(np.int64), host.indices.astype(np.int32, copy=False), host.data
        starts, columns, values = map(np.ascontiguousarray, parts)
        self.arrays = starts, columns, values  # on the host
        self.csr = CSR(*(upload(part, device) for part in self.arrays))
        super().__init__(host.shape[0], host.shape[1], self.csr.values.dtype, device)
        self.host = host
        self.cost = 8 * (host.nnz // max(self.n, 1) + 1)
        self._transposed: Sparse | None = None

    def __reduce__(self) -> tuple[object, ...]:
        """A pickle holds the entries once, and not their transpose."""
        facts = {name: getattr(self, name) for name in ("error", "symmetric", "floor", "columns")}
        return Sparse, (self.host, self.device), facts

    def entries(self, items: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        """For each entry of these rows: its row's position in `items`, its target and its value."""
        return plain.entries(self.csr, items)

    def rows(self, items: torch.Tensor) -> torch.Tensor:
        pair, targets, values = self.entries(items)
        return self.new_state(len(items)).index_put_((pair, targets), values)

    def diagonal(self) -> torch.Tensor:
        return upload(self.host.diagonal(), self.device)

    def transposed(self) -> "Sparse":
        if self._transposed is None:
            self._transposed = Sparse(self.host.T.tocsr(), self.device)
        return self._transposed

    def bind(self, term: Term, state: torch.Tensor, weights: torch.Tensor | None = None) -> Kernel:
        return kernels.bind(term, self.csr, state, weights)

    def column_sums(self, meter: Meter) -> torch.Tensor:
        _, columns, values = self.arrays
        return upload(np.bincount(columns, values, self.width), self.device).to(self.dtype)

    def count_above(self, floor: torch.Tensor, items: torch.Tensor, shares: torch.Tensor) -> torch.Tensor:
        if on_host(self.device):
            total = torch.zeros_like(floor)
            sieve.count_above(*self.arrays, items.numpy(), floor.numpy(), shares.numpy(), total.numpy())
            return total
        pair, targets, values = self.entries(items)
        # Unlike index_add, an accumulating index_put sorts on CUDA, and so adds in a fixed order.
        return torch.zeros_like(floor).index_put_((targets,), shares[pair] * (values > floor[targets]), accumulate=True)
