"""Positive semi-definite matrices that lie below a similarity on all sets, for `cuts`."""

from dataclasses import replace
from functools import partial

import numpy as np
import scipy.sparse as sp
import torch

from torchfantom.kernels.summands import PRODUCT
from torchfantom.matrices.computed import Computed
from torchfantom.matrices.contract import Matrix
from torchfantom.matrices.dense import Dense
from torchfantom.matrices.products import multiply
from torchfantom.runtime.device import download, upload
from torchfantom.runtime.effort import flops_of
from torchfantom.runtime.threads import thread_count
from torchfantom.similarity.eigen import dominant_diagonal, least_diagonal
from torchfantom.terms.contract import SPARE_ROUNDINGS, Domain
from torchfantom.terms.pairwise.cuts import Form

_EPS = torch.finfo(torch.float64).eps
_BLOCK_ENTRIES = 2**21
_MOST_SHIFTED = 1500  # items of a dense matrix whose diagonal is shifted
_LANDMARKS, _MOST_RANK = 384, 128
_FLOPS_PER_RESIDUAL = 200  # the work of an entry of the residual, beside its product
_RESIDUAL_SAMPLE = 256
_SAMPLE = 1000  # items on which forms are compared


def best_form(similarity: Matrix, rows: Matrix, largest: float, domain: Domain) -> Form | None:
    """For a similarity whose entries are up to `largest`, and whose `rows` may have been stored.

    Of several forms, it is the one that sees the largest penalty in a fractional set that is spread evenly.
    """
    if isinstance(similarity, Computed):
        if not similarity.metric.clip:
            return kernel_form(rows, largest, domain)
        if not similarity.metric.stretch:  # which is the largest squared distance less the squared distance
            return clipped_form(similarity, largest, domain)
    forms = general_forms(rows, domain)
    if len(forms) < 2:
        return next(iter(forms), None)
    count = len(domain.all_items)
    spread = np.unique(np.linspace(0, count - 1, max(_SAMPLE, 2 * len(domain.best))).astype(np.int64))
    shares = np.full(len(spread), len(domain.best) / len(spread))
    return max(forms, key=lambda form: (shares * (form.times(spread, shares, spread) - form.bonus[spread])).sum())


def feature_form(features: Matrix, items: np.ndarray, bonus: np.ndarray, error: float, domain: Domain) -> Form:
    """P is the inner products of these rows of `features`."""

    def times(support: np.ndarray, shares: np.ndarray, others: np.ndarray) -> np.ndarray:
        total = features.weighted_rows(items[support], shares).to(features.dtype)
        domain.meter.effort.rows(features.cost, len(others) + 8 * len(support))
        domain.meter.effort.tensors(calls=6, entries=features.width + 8 * len(domain.items))
        return download(features.reduce(PRODUCT, total, upload(items[others], features.device)))

    return Form(times, bonus, error)


def kernel_form(kernel: Matrix, largest: float, domain: Domain) -> Form:
    """P is a similarity that is semi-definite itself, with entries up to `largest`."""
    items = domain.all_items

    def times(support: np.ndarray, shares: np.ndarray, others: np.ndarray) -> np.ndarray:
        domain.meter.effort.rows(kernel.cost + 8 * kernel.width, len(support))
        return download(kernel.weighted_rows(items[support], shares))[items[others]]

    return Form(times, np.zeros(len(items)), 2 * kernel.error + 2 * torch.finfo(kernel.dtype).eps * largest)


def clipped_form(similarity: Computed, largest: float, domain: Domain) -> Form:
    """For a cosine c, max(c, 0) ≥ (c + c²) / 2, which is semi-definite. An inner product has the lengths as factors."""
    metric = similarity.metric
    items = domain.all_items
    device = similarity.device
    signed = Computed(replace(metric, clip=False), similarity.dtype, similarity.budget)
    lengths = metric.left.lengths().double()
    inverse = torch.where(lengths > 0, 1 / lengths, 0)

    def times(support: np.ndarray, shares: np.ndarray, others: np.ndarray) -> np.ndarray:
        total, columns = np.zeros(len(others)), upload(items[others], device)
        for chunk in domain.meter.in_strides("bound", len(support), max(_BLOCK_ENTRIES // len(others), 1)):
            rows = upload(items[support[chunk]], device)
            products = signed.among(items[support[chunk]], items[others], domain.meter)
            block = (products * inverse[rows, None]).mul_(inverse[columns]).add_(1).mul_(products)
            if similarity.groups is not None:
                block *= similarity.groups.shared(rows)[:, columns]
            total += download(upload(shares[chunk], device) @ block) / 2
            domain.meter.effort.tensors(calls=6, entries=block.numel())
        return total

    return Form(times, np.zeros(len(items)), 6 * similarity.error + len(items) * _EPS * largest)


def general_forms(matrix: Matrix, domain: Domain) -> list[Form]:
    """For a similarity of which nothing is known: those that the allowance pays for."""
    items, flops = domain.all_items, flops_of(domain.allowance)
    if matrix.stored_entries is not None:
        within = matrix.stored_entries[items][:, items].astype(np.float64)
        return [_shifted_form((within + within.T).tocsr() / 2, matrix.error, domain)]
    forms = []
    if len(items) <= _MOST_SHIFTED:
        square = download(matrix.among(items, items, domain.meter))
        forms.append(_shifted_form((square + square.T) / 2, matrix.error, domain))
    if len(items) ** 2 * (_MOST_RANK + _FLOPS_PER_RESIDUAL) <= flops:
        forms.append(_low_rank_form(matrix, domain))
    return forms


def _shifted_form(square: np.ndarray | sp.csr_array, entry_error: float, domain: Domain) -> Form:
    """P is the similarity with another diagonal. On sets x_j² = x_j, so the bonus makes up for that exactly."""
    own = square.diagonal()
    links = square - (sp.diags_array(own) if sp.issparse(square) else np.diag(own))
    has_links = links.max() > 0
    diagonal = least_diagonal(links, own, domain.allowance, domain.meter) if has_links else dominant_diagonal(links)
    entries = links.size  # of a sparse array, the stored ones

    def times(support: np.ndarray, shares: np.ndarray, others: np.ndarray) -> np.ndarray:
        whole = np.zeros(len(own))
        whole[support] = shares
        domain.meter.effort.tensors(calls=3, entries=entries / 2 + 8 * len(own))
        return (links @ whole + diagonal * whole)[others]

    largest = max(diagonal.max(initial=0), own.max(initial=0), links.max())
    return Form(times, diagonal - own, entry_error + (len(own) + 4) * _EPS * largest)


def _low_rank_form(matrix: Matrix, domain: Domain) -> Form:
    """P is Nyström's approximation. An item's bonus is the most that it can overstate in that item's row of a set."""
    items = domain.all_items
    meter = domain.meter
    device = matrix.device
    factor = _nystrom(matrix, domain).to(matrix.dtype)  # [items, rank]
    others, columns = len(domain.base) + domain.most - 1, upload(items, device)
    in_order = np.array_equal(items, np.arange(matrix.width))
    bonus = torch.empty(len(items), dtype=torch.float64, device=device)

    def bound_rows(offset: int, block: torch.Tensor, chunk: slice) -> None:
        rows = torch.arange(offset + chunk.start, offset + chunk.start + len(block), device=device)
        excess = multiply(factor[rows], factor, factor.new_empty(len(rows), len(items)))
        excess -= block if in_order else block[:, columns]
        own = excess.gather(1, rows[:, None])[:, 0].double()
        excess.scatter_(1, rows[:, None], 0)
        # For any level ≥ 0, so many entries add up to at most that many levels, and all that exceeds the level.
        sample = excess[:, :: max(len(items) // _RESIDUAL_SAMPLE, 1)]
        rank = min(others * sample.shape[1] // len(items) + 1, sample.shape[1])
        level = sample.topk(rank).values[:, -1:].clamp_(min=0)
        beyond = excess.sub_(level).clamp_(min=0).sum(1, dtype=torch.float64)
        bonus[rows] = own + others * level[:, 0].double() + (1 + 4 * torch.finfo(matrix.dtype).eps) * beyond

    for stride in meter.in_strides("bound", len(items), max(4 * _BLOCK_ENTRIES // len(items), 1) * thread_count()):
        matrix.visit(columns[stride], partial(bound_rows, stride.start))
    meter.effort.tensors(calls=10, flops=len(items) ** 2 * (factor.shape[1] + _FLOPS_PER_RESIDUAL))
    largest = float(factor.double().square().sum(1).max())
    error = matrix.error + 2 * (factor.shape[1] + SPARE_ROUNDINGS) * torch.finfo(matrix.dtype).eps * largest
    return feature_form(Dense(factor), np.arange(len(items)), download(bonus), error, domain)


def _nystrom(matrix: Matrix, domain: Domain) -> torch.Tensor:
    """`[items, rank]`, from the rows of a sample. Directions that are weaker than the indefinite ones are left out."""
    items = domain.all_items
    sample = np.random.default_rng(0).permutation(len(items))[:_LANDMARKS]
    rows = matrix.among(items[sample], items, domain.meter)
    square = rows[:, upload(sample, matrix.device)]
    values, vectors = torch.linalg.eigh((square + square.T) / 2)
    noise = max(-float(values[0]), torch.finfo(matrix.dtype).eps * float(values[-1]), 0.0)
    kept = (values > noise).nonzero()[-_MOST_RANK:, 0]
    domain.meter.effort.tensors(calls=8, flops=len(sample) * (2 * len(items) * len(kept) + 40 * len(sample) ** 2))
    return torch.nn.functional.pad(rows.T @ (vectors[:, kept] * values[kept].rsqrt()), (0, 1)).contiguous()
