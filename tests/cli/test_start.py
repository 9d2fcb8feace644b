"""What happens before torch is imported, and meanwhile."""

import signal
import subprocess
import sys

import pytest

import torchfantom
from torchfantom.cli.arguments import parse

WITHOUT_TORCH = """
import sys
from torchfantom.cli import main
statuses = [main(words.split()) for words in ("--help", "summarize --help", "--version", "summarize . --siz 3")]
print(statuses, sorted({"torch", "numpy", "numba", "PIL"} & set(sys.modules)))
"""
# The real imports take seconds, so a module that is interrupted while it loads stands in for them.
INTERRUPTED = """
import runpy, signal, sys, types
class Slow(types.ModuleType):
    def __getattr__(self, name):
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            raise SystemError("an extension module was left half loaded")
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.modules.update({name: Slow(name) for name in ("torchfantom.cli.demo", "torchfantom.cli.summarize")})
runpy.run_module("torchfantom", run_name="__main__")
"""


def python(*words):
    return subprocess.run([sys.executable, "-c", *words], capture_output=True, text=True)


def test_help_and_wrong_flags_need_no_torch():
    assert python(WITHOUT_TORCH).stdout.splitlines()[-1] == "[0, 0, 0, 2] []"


def test_ctrl_c_during_the_imports_is_one_line():
    done = python(INTERRUPTED, "demo")
    assert (done.returncode, done.stderr) == (130, "torchfantom: error: interrupted\n")


def test_the_handler_of_ctrl_c_is_put_back(run):
    before = signal.getsignal(signal.SIGINT)
    run("nowhere")
    assert signal.getsignal(signal.SIGINT) is before


def test_every_public_name_resolves_and_is_listed():
    assert [getattr(torchfantom, name).__name__ for name in torchfantom.__all__] == torchfantom.__all__
    assert not hasattr(torchfantom, "maximise")
    assert python("import torchfantom; print(set(torchfantom.__all__) - set(dir(torchfantom)))").stdout == "set()\n"


@pytest.mark.parametrize(
    ("text", "size"),
    [("1MiB", 2**20), ("1.5 kib", 1536), ("2GiB", 2**31), ("1TB", 1e12), ("25MB", 25e6), ("900B", 900), ("1e3", 1000)],
)
def test_budgets_in_bytes(text, size):
    assert parse(["summarize", ".", "--cost", "file_size", "--budget", text]).budget == size
