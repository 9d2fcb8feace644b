"""The number of groups that two items share, by which Eq. 3 multiplies their similarity."""

import numpy as np
import scipy.sparse as sp
import torch

from torchfantom.matrices.sparse import Sparse
from torchfantom.matrices.stored import Stored
from torchfantom.runtime.device import upload


class SharedGroups:
    def __init__(self, member: sp.csr_array, device: torch.device) -> None:
        self.member = Sparse(member, device)  # [items, groups]
        counts = np.diff(member.indptr)
        self.counts = upload(counts, device)  # [items]
        self.most = int(counts.max(initial=0))

    def shared(self, items: torch.Tensor) -> torch.Tensor:
        """`[pairs, items]`."""
        return self.member.inner_products(items, self.member, self.member.values.new_empty(len(items), self.member.n))

    def spread(self, features: Stored) -> Sparse:
        """A copy of each item's features for each of its groups: their inner products are Eq. 3's similarities."""
        member, width = self.member.host, features.width
        owners = np.repeat(np.arange(member.shape[0]), np.diff(member.indptr))
        offsets = member.indices.astype(np.int32) * width  # [memberships]: the first column of each one's copy
        if features.stored_entries is not None:
            copies = features.stored_entries[owners]  # [memberships, features]
            columns = np.repeat(offsets, np.diff(copies.indptr)) + copies.indices
            parts = copies.data, columns, copies.indptr[member.indptr]
        else:
            columns = offsets[:, None] + np.arange(width, dtype=np.int32)
            parts = features.on_host()[owners].ravel(), columns.ravel(), width * member.indptr
        return Sparse(sp.csr_array(parts, shape=(member.shape[0], member.shape[1] * width)), features.device)
