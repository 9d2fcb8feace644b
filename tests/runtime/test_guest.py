"""The user's other threads, and processes that are forked later, are not affected."""

import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import torch

import torchfantom as tf
from torchfantom.runtime import openmp
from torchfantom.runtime.threads import callers_threads, own_threads, split

# The worker uses torch's own threads at the end, which hangs if the parent has ever started them.
FORKING = """
import importlib.util, multiprocessing, numpy as np, scipy.sparse as sp, torch, torchfantom as tf
from torchfantom.similarity import neighbors
from torchfantom.sklearn import SubsetSelector

torch.set_num_threads(2)
neighbors._INDEX_COST["cpu"] = 0 if importlib.util.find_spec("faiss") else 10**9
x = np.random.default_rng(0).random((1200, 40))
kernel = np.einsum("id,jd->ij", x[:600], x[:600])

def job():
    objectives = [
        tf.FacilityLocation(x, metric="rbf"),
        tf.FacilityLocation(sp.csr_array(x * (x > 0.95)), metric="rbf"),
        tf.GraphCut(x, metric="euclidean"),
        tf.FacilityLocation(x, neighbors=5),
        tf.LogDeterminant(kernel, metric="precomputed"),
        tf.SaturatedCoverage(kernel, metric="precomputed"),
        -2 * tf.Modular(-x.repeat(4)),
    ]
    values = [tf.greedy(f, tf.Cardinality(3)).value for f in objectives]
    return values, SubsetSelector(3, metric="rbf", solver=tf.greedy).fit(x).weights_.tolist()

def in_worker():
    return job(), float(torch.ones(10**6).sum())

expected = job(), 10**6
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.apply_async(in_worker).get(60) == expected)
"""

OUTLIVING = """
import threading, numpy as np, torchfantom as tf

def job():
    threading.main_thread().join()
    x = np.random.default_rng(0).random((1500, 16))
    print(len(tf.maximize(tf.FacilityLocation(x), [4, tf.Knapsack(x[:, 0], 3)], effort=0.1).indices))

threading.Thread(target=job).start()
"""


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not fork safely")
def test_a_forked_worker_solves_what_its_parent_solved():
    run = subprocess.run([sys.executable, "-c", FORKING], capture_output=True, text=True)
    assert run.stdout.strip() == "True", run.stderr


def count_of_a_new_thread():
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(torch.get_num_threads).result()


@pytest.mark.parametrize("exported", [True, False], ids=["through OpenMP", "through torch"])
def test_a_thread_that_starts_during_a_solve_has_the_processs_threads(exported, monkeypatch, request):
    before = torch.get_num_threads()
    request.addfinalizer(lambda: torch.set_num_threads(before))
    torch.set_num_threads(3)
    if not exported:
        monkeypatch.setattr(openmp, "_setters", lambda: [openmp._set_through_torch])
    meeting, seen = threading.Barrier(2, timeout=30), []

    def work(start, stop):
        meeting.wait()
        seen.append((torch.get_num_threads(), count_of_a_new_thread()))

    @own_threads
    def solve():
        split(work, 2, 0, step=1)
        with callers_threads():
            return torch.get_num_threads()

    assert solve() == 3
    assert seen == [(1, 3), (1, 3)]
    assert (torch.get_num_threads(), count_of_a_new_thread()) == (3, 3)


def test_threads_that_solve_at_once_leave_the_processs_count_as_it_was(monkeypatch, request):
    before = torch.get_num_threads()
    request.addfinalizer(lambda: torch.set_num_threads(before))
    torch.set_num_threads(3)
    monkeypatch.setattr(openmp, "_setters", lambda: [openmp._set_through_torch])
    for _ in range(10):
        with ThreadPoolExecutor(4) as pool:
            assert set(pool.map(own_threads(lambda _: torch.get_num_threads()), range(40))) == {1}
        assert count_of_a_new_thread() == 3


def test_a_thread_solves_after_the_main_one_has_ended():
    run = subprocess.run([sys.executable, "-c", OUTLIVING], capture_output=True, text=True)
    assert run.stdout.strip() == "4", run.stderr


@pytest.mark.parametrize("objective", [tf.FacilityLocation, tf.FeatureBased, tf.LogDeterminant, tf.Medoids])
def test_a_default_device_changes_nothing(objective):
    x = torch.rand(60, 5, generator=torch.Generator().manual_seed(0))

    def solve():
        limits = [4, tf.Knapsack(x[:, 0], 2), tf.Distinct(x, 0.99)]
        return tf.maximize(objective(x), limits, effort=0.1).indices.tolist()

    expected = solve()
    with torch.device("meta"):
        assert solve() == expected
        assert torch.empty(0).is_meta
