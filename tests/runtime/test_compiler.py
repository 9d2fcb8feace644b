"""Cached code is used again until a source that it depends on changes."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import torchfantom

FILES = {
    "constant.py": "STEP = 1\n",
    "inner.py": """
from torchfantom.constant import (
    STEP,
)
from torchfantom.runtime.compiler import compiled

@compiled(inline=True)
def step(x):
    return x + STEP
""",
    "outer.py": """
from torchfantom import inner
from torchfantom.runtime.compiler import compiled

@compiled()
def twice(x):
    return inner.step(inner.step(x))
""",
    "unrelated.py": "",
    "__init__.py": "",
}
CALL = "from torchfantom.outer import twice; print(twice(0), sum(twice.stats.cache_hits.values()))"


def test_a_change_two_imports_away_recompiles_and_an_unrelated_one_does_not(tmp_path):
    package = tmp_path / "torchfantom"
    shutil.copytree(Path(torchfantom.__file__).parent / "runtime", package / "runtime")
    for name, text in FILES.items():
        (package / name).write_text(text)

    def value_and_cache_hits():
        environment = os.environ | {"PYTHONPATH": str(tmp_path), "NUMBA_DISABLE_JIT": "0"}
        command = [sys.executable, "-B", "-c", CALL]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    assert value_and_cache_hits() == ["2", "0"]
    (package / "unrelated.py").write_text("OTHER = 2\n")
    assert value_and_cache_hits() == ["2", "1"]
    (package / "constant.py").write_text("STEP = 5\n")
    assert value_and_cache_hits() == ["10", "0"]
