"""`metric="jaccard"` beside SciPy's distance."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.spatial.distance import cdist

import torchfantom as tf

BITS = np.random.default_rng(0).random((40, 300)) < 0.03
BITS[7] = BITS[3]
S, CHOSEN = 1 - cdist(BITS, BITS, "jaccard"), [3, 7, 20]
AMONG = S[np.ix_(CHOSEN, CHOSEN)]
VALUES = {
    tf.FacilityLocation: S[CHOSEN].max(0).sum(),
    tf.GraphCut: S[CHOSEN].sum() - AMONG.sum(),
    tf.Redundancy: -AMONG.sum(),
    tf.SaturatedCoverage: np.minimum(S[CHOSEN].sum(0), 0.1 * S.sum(0)).sum(),
    tf.LogDeterminant: np.linalg.slogdet(AMONG + np.eye(3))[1],
}


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, lambda bits: -2.5 * bits], ids=["bits", "sparse", "counts"])
@pytest.mark.parametrize("objective", VALUES)
def test_every_objective_takes_it(objective, form, device):
    f, same = objective(form(BITS), metric="jaccard", device=device), objective(S, metric="precomputed", device=device)
    assert f(CHOSEN) == pytest.approx(VALUES[objective], rel=1e-6)
    limits = tf.Cardinality(3, at_least=3)
    assert tf.maximize(f, limits, effort=0.05).upper_bound >= tf.greedy(same, limits).value - 1e-6


@pytest.mark.parametrize("options", [{"memory_budget": 1000}, {"neighbors": 39}, {"targets": sp.csr_array(BITS)}])
def test_so_do_the_other_forms_of_a_similarity(options):
    value = tf.FacilityLocation(BITS, metric="jaccard", **options)(CHOSEN)
    assert value == pytest.approx(VALUES[tf.FacilityLocation], rel=1e-6)


def test_distinct_takes_it():
    addable = tf.Distinct(sp.csr_array(BITS), 1 / 16, metric="jaccard").addable(np.eye(40, dtype=bool))
    assert addable.tolist() == (S.round(9) < 1 / 16).tolist()
