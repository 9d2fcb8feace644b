import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from tests.vision.conftest import from_the_hub, offline  # noqa: F401  (`offline` applies to every test here too)
from tests.vision.samples import noise, save
from torchfantom.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run `torchfantom summarize` in an empty folder; return its status, output and summary.json."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        status = main(["summarize", *map(str, words)])
        out, err = capsys.readouterr()
        path = Path("out/summary/summary.json")
        record = json.loads(path.read_text()) if path.exists() else None
        return SimpleNamespace(status=status, out=out, err=err, record=record)

    return run


@pytest.fixture
def photos(tmp_path):
    """Twelve images of different sizes in three categories."""
    for seed in range(12):
        category = ("birds", "cafés", "dogs $5")[seed // 4]
        save(tmp_path / "photos" / category / f"{seed:02}.png", noise(seed, 20 + seed, 30) // (1 + seed % 4))
    return tmp_path / "photos"


@pytest.fixture
def arrays():
    rng = np.random.default_rng(0)
    return {
        "images": np.stack([noise(seed) // (1 + seed % 5) for seed in range(30)]),
        "embeddings": rng.random((30, 6), dtype=np.float32),
        "labels": np.arange(30) % 3,
        "class_names": np.array(["cat", "dog", "emu"]),
        "price": rng.integers(1, 10, 30),
    }
