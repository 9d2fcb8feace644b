"""A randomized test that an objective has diminishing returns."""

import numpy as np
import torch

from torchfantom.inputs.scalars import as_count
from torchfantom.objectives.base import Objective, as_term
from torchfantom.runtime.device import download, upload

_TOLERANCE = 32 * torch.finfo(torch.float32).eps  # of the values compared
_BATCH = 64


def check_submodular(objective: Objective, *, trials: int = 1000, seed: int = 0) -> None:
    """Raise a `ValueError` that shows a counterexample to f(j | S) ≥ f(j | S ∪ {i}), if random trials find one.

    Lazy evaluation and `upper_bound` both assume that inequality. Passing is evidence, not proof. Small sets are tried
    first, so that the counterexample is easy to read.

    >>> from torchfantom import SetFunction
    >>> check_submodular(SetFunction(lambda mask: mask.sum(1).double().sqrt(), 5))
    >>> check_submodular(SetFunction(lambda mask: mask.sum(1) ** 2, 2))
    Traceback (most recent call last):
    ValueError: objective is not submodular: item 1 gains 1 over the set [], but 3 over the larger set [0]. ...
    """
    as_term(objective)
    trials, random = as_count(trials, "trials", least=1), np.random.default_rng(as_count(seed, "seed"))
    n = objective.n
    if n < 2:
        return
    # Half the sizes are spread evenly and half towards the small sets that solvers mostly meet.
    shares = random.random(trials)
    sizes = np.sort(np.where(np.arange(trials) % 2, shares * (n - 1), n**shares - 1).astype(int))
    for start in range(0, trials, _BATCH):
        draws = [random.choice(n, size + 2, replace=False) for size in sizes[start : start + _BATCH]]
        masks = np.zeros((len(draws), 4, n), bool)  # S, S + j, S + i, S + i + j
        for mask, draw in zip(masks, draws, strict=True):
            mask[:, draw[2:]] = mask[1::2, draw[0]] = mask[2:, draw[1]] = True
        values = download(objective(upload(masks.reshape(-1, n), objective.device))).reshape(-1, 4)
        before, after = values[:, 1] - values[:, 0], values[:, 3] - values[:, 2]
        for trial in np.flatnonzero(after - before > _TOLERANCE * np.abs(values).max(1))[:1]:
            item, extra, *base = draws[trial].tolist()
            raise ValueError(
                f"objective is not submodular: item {item} gains {before[trial]:.7g} over the set {sorted(base)}, "
                f"but {after[trial]:.7g} over the larger set {sorted([*base, extra])}. "
                "Change the function so that no gain grows as the set grows."
            )
