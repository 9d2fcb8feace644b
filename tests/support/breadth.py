"""`make test` takes a fixed sample of the costliest crossings of cases. `make test-all` takes them whole."""

import math
import os
import random
from itertools import product

import pytest

from torchfantom.kernels import compiled

RUNS_ALL = os.environ.get("TORCHFANTOM_TESTS") == "all"
LIGHTLY = {} if RUNS_ALL else {"effort": 0.05}  # arguments of maximize
SEARCH_SLACK = 1 if compiled.IN_USE else 6  # the search in tensors ends so many times as far from the optimum
only_if_all = pytest.mark.skipif(not RUNS_ALL, reason="slow, so only in make test-all")


def crossed(first, *others, one_in):
    """Tuples with a value of each argument. In the sample, the values of `first` take turns with those of the rest."""
    rest = list(product(*others))
    random.Random(0).shuffle(rest)
    count = len(rest) if RUNS_ALL else math.ceil(len(rest) / one_in)
    return [
        (value, *rest[(place * count + turn) % len(rest)]) for place, value in enumerate(first) for turn in range(count)
    ]


def sampled(values, one_in, start=0):
    return list(values) if RUNS_ALL else list(values)[start % one_in :: one_in]
