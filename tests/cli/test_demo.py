import json
import subprocess
import sys
from importlib.metadata import entry_points, version

import numpy as np
import pytest
from PIL import Image
from sklearn.datasets import load_digits

from torchfantom.cli import main

WITHOUT_EXTRAS = """
import runpy, sys
sys.modules.update(torchvision=None, matplotlib=None, faiss=None, pyarrow=None, charset_normalizer=None)
sys.modules.update(huggingface_hub=None, transformers=None, timm=None, sentence_transformers=None)
runpy.run_module("torchfantom", run_name="__main__")
"""


def test_the_demo_runs_on_a_plain_install(tmp_path):
    done = subprocess.run([sys.executable, "-c", WITHOUT_EXTRAS, "demo"], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    record, digits = json.loads((tmp_path / "out/demo/summary.json").read_text()), load_digits()
    chosen, ink = record["indices"], digits.data.sum(1) / digits.data.sum(1).max()
    counts = np.bincount(digits.target[chosen], minlength=10)
    assert counts.min() >= 1 and counts.max() == 3
    assert len(chosen) < 30, "the budget should bind"
    assert ink[chosen].sum() <= record["settings"]["budget"] * (1 + 1e-9)
    assert record["value"] >= 0.95 * record["upper_bound"]
    assert f"Chose {len(chosen)} of 1,797 handwritten digits" in done.stdout
    with Image.open(tmp_path / "out/demo/summary.png") as sheet:
        assert sheet.width > sheet.height > 300


def test_the_installed_command_is_main():
    (script,) = entry_points(group="console_scripts", name="torchfantom")
    assert script.load() is main


@pytest.mark.parametrize(
    ("words", "text"),
    [(["--version"], version("torchfantom")), (["--help"], "demo"), (["summarize", "--help"], "--per-group")],
)
def test_help_and_version(capsys, words, text):
    assert main(words) == 0
    assert text in capsys.readouterr().out
