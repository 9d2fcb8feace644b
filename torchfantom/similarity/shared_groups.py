"""The number of groups that two items share, by which Eq. 3 multiplies their similarity."""

import numpy as np
import scipy.sparse as sp
import torch

from torchfantom.runtime.device import upload
from torchfantom.similarity.points import Points
from torchfantom.similarity.sparse import Sparse


class SharedGroups:
    def __init__(self, member: sp.csr_array, device: torch.device) -> None:
        self.member = Sparse(member, device)  # [items, groups]
        counts = np.diff(member.indptr)
        self.counts = upload(counts, device)  # [items]
        self.most = int(counts.max(initial=0))

    def shared(self, items: torch.Tensor) -> torch.Tensor:
        """`[pairs, items]`."""
        pair, groups, _ = self.member.entries(items)
        membership, others, ones = self.member.transposed().entries(groups)
        shared = ones.new_zeros(len(items) * self.member.n)
        return shared.index_add_(0, pair[membership] * self.member.n + others, ones).view(len(items), self.member.n)

    def scale(self, similarity: sp.csr_array) -> sp.csr_array:
        """A sparse similarity times the shared counts."""
        member, entries = self.member.host, similarity.tocoo()
        shared = member[entries.row].multiply(member[entries.col]).sum(1)
        return sp.csr_array(((entries.data * shared).astype(similarity.dtype), entries.coords), shape=similarity.shape)

    def spread(self, features: Points) -> Sparse:
        """A copy of each item's features for each of its groups: their inner products are Eq. 3's similarities."""
        member, width = self.member.host, features.shape[1]
        owners = np.repeat(np.arange(member.shape[0]), np.diff(member.indptr))
        offsets = member.indices.astype(np.int32) * width  # [memberships]: the first column of each one's copy
        if isinstance(features, Sparse):
            copies = features.host[owners]  # [memberships, features]
            columns = np.repeat(offsets, np.diff(copies.indptr)) + copies.indices
            parts = copies.data, columns, copies.indptr[member.indptr]
        else:
            columns = offsets[:, None] + np.arange(width, dtype=np.int32)
            parts = features.numpy(force=True)[owners].ravel(), columns.ravel(), width * member.indptr
        return Sparse(sp.csr_array(parts, shape=(member.shape[0], member.shape[1] * width)), features.device)
