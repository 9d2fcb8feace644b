import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch

import torchfantom as tf
from torchfantom.runtime.threads import own_threads, split

X = np.random.default_rng(0).normal(size=(2200, 8)).astype(np.float32)


@pytest.fixture
def three_threads():
    before = torch.get_num_threads()
    torch.set_num_threads(3)
    yield
    torch.set_num_threads(before)


def solve(*_):
    result = tf.greedy(tf.FacilityLocation(X, device="cpu"), tf.Cardinality(30))
    return result.indices.tolist(), result.gains.tolist()


def test_work_is_shared_and_torch_stays_on_one_thread(three_threads):
    meeting, seen = threading.Barrier(2, timeout=30), []

    def work(start, stop):
        meeting.wait()
        seen.append((start, torch.get_num_threads()))

    own_threads(split)(work, 2, 0, step=1)
    assert sorted(seen) == [(0, 1), (1, 1)]
    assert torch.get_num_threads() == 3


def test_an_error_in_a_chunk_reaches_the_caller_and_threads_are_restored(three_threads):
    with pytest.raises(ZeroDivisionError):
        own_threads(split)(lambda start, stop: 1 / (start - 5), 10, 0, step=1)
    assert torch.get_num_threads() == 3


def test_the_answer_does_not_depend_on_threads_or_grad_mode(three_threads):
    expected = solve()
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(solve, range(3))) == [expected] * 3
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(torch.get_num_threads).result() == 3
    with torch.inference_mode():
        assert solve() == expected
    torch.set_num_threads(1)
    assert solve() == expected
