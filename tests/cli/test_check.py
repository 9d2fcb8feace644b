import numpy as np
import pytest

from torchfantom.cli import check, main
from torchfantom.cli.trials import TRIALS, Answer
from torchfantom.kernels import compiled, plain


@pytest.fixture(autouse=True)
def small_problems(monkeypatch):
    monkeypatch.setattr(check, "_ITEMS", 200)
    monkeypatch.setattr(check, "_WARM_UP_ITEMS", 100)


def keep_only(title, monkeypatch, solve=None):
    monkeypatch.setattr(check, "TRIALS", {title: solve or TRIALS[title]})


def test_with_no_gpu_the_two_paths_agree(needs_kernels, capsys):
    assert main(["check", "--device", "cpu"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert "torch" in lines[0] and lines[-1] == "All answers agree."
    assert [line.count(" s") >= 2 and line.endswith("agree") for line in lines[-8:-1]] == [True] * len(TRIALS)
    assert compiled.IN_USE


def test_a_gpu_is_compared_with_the_cpu(pretend_gpu, monkeypatch, capsys):
    keep_only("greedy, log-determinant, distinct", monkeypatch)
    assert main(["check"]) == 0
    assert "cuda:0" in capsys.readouterr().out


def test_a_faulty_kernel_fails_the_check(needs_kernels, monkeypatch, capsys):
    keep_only("greedy, facility location", monkeypatch)
    monkeypatch.setattr(plain, "gains", lambda *arguments, right=plain.gains: right(*arguments).flip(0))
    assert main(["check", "--device", "cpu"]) == 1
    assert "DIFFER: a value of" in capsys.readouterr().out


@pytest.mark.parametrize("answer", [Answer(np.array([np.nan])), Answer(np.ones(1), 0.5), Answer(np.ones(1), np.nan)])
def test_so_does_nan_or_a_false_bound(answer, needs_kernels, monkeypatch, capsys):
    keep_only("any", monkeypatch, lambda *_: Answer(np.ones(1), 2.0) if compiled.IN_USE else answer)
    assert main(["check", "--device", "cpu"]) == 1
    assert "differ on 1 of 1" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("device", "status", "cause"),
    [("cuda:9", 2, "--device 'cuda:9' is not available"), ("cpu", 1, "nothing to compare")],
)
def test_a_check_that_cannot_run_says_why(device, status, cause, monkeypatch, capsys):
    monkeypatch.setattr(compiled, "IN_USE", False)
    assert main(["check", "--device", device]) == status
    assert cause in capsys.readouterr().err
