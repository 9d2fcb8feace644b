"""`maximize(start=)`."""

import numpy as np
import pytest

import torchfantom as tf
from tests.support.breadth import LIGHTLY, sampled
from tests.support.problems import CONSTRAINTS, FURTHER, make

X = np.random.default_rng(0).random((500, 2))


@pytest.mark.parametrize("options", [{"effort": 0}, {"time_limit": 0}, {"approximate": True, "effort": 0}], ids=str)
def test_the_result_is_never_worth_less(options, route):
    f = tf.Medoids(X)
    good = tf.maximize(f, 25, effort=0.2, bound=False)
    assert good.value > tf.greedy(f, 25).value
    assert tf.maximize(f, 25, start=good.indices, **options).value >= good.value


@pytest.mark.parametrize("constraints", sampled(CONSTRAINTS | FURTHER, one_in=2, start=1))
def test_any_set_is_repaired(constraints):
    f, plain = make("eq4 cosine", constraints, 1, n=12)
    best = plain.optimum(candidates=range(1, 12))
    for start in [[], [0, 5], np.ones(12, bool)] if best > -np.inf else []:
        for options in ({"time_limit": 0}, LIGHTLY):
            try:
                result = tf.maximize(f, plain.constraints, start=start, candidates=range(1, 12), **options)
            except ValueError as error:
                assert "time_limit" in options and "gave up" in str(error)
                continue
            assert plain.feasible(result.indices.tolist()) and 0 not in result.indices
        assert result.value <= best + 1e-9 <= result.upper_bound + 2e-9


def test_include_stays_and_the_first_items_of_a_start_that_is_too_large():
    f = tf.Modular(np.ones(50))
    result = tf.maximize(f, 4, start=[40, 7, 30, 20, 10], include=[7], time_limit=0)
    assert (result.indices[0], sorted(result.indices.tolist())) == (7, [7, 20, 30, 40])


@pytest.mark.parametrize("start", [[500], [0.5], np.ones(3, bool)])
def test_a_bad_start_is_named(start):
    with pytest.raises(ValueError, match="start"):
        tf.maximize(tf.Medoids(X), 3, start=start)
