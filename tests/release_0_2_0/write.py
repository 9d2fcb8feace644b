"""Write this folder's files. It runs only under release 0.2.0, from the root of the repository:

PYTHONPATH=<a folder with only that release's torchfantom/>:. python -P -m tests.release_0_2_0.write
"""

import io
import json
import os
import pickle
import tarfile
import tempfile
from contextlib import chdir
from pathlib import Path

import joblib
import numpy as np

import torchfantom as tf
from tests.release_0_2_0 import cases
from torchfantom.cli import main

HERE = Path(__file__).parent


def pickles():
    """The files by name, and the facts about each case."""
    files, expected = {}, {}
    for name, (make, facts) in cases.CASES.items():
        subject = make()
        files[f"{name}.pickle"] = pickle.dumps(subject)
        if name in ("sum", "GroupLimits", "Selections-fantom", "SubsetSelector-stream"):
            joblib.dump(subject, buffer := io.BytesIO())
            files[f"{name}.joblib"] = buffer.getvalue()
            files[f"{name}.protocol-0.pickle"] = pickle.dumps(subject, 0)
        expected[name] = facts(subject)
        if name in cases.OBJECTIVES:
            tf.maximize(subject, [tf.Cardinality(4, at_least=2), tf.Knapsack(np.resize(cases.COSTS, subject.n), 3)])
        elif name in cases.CONSTRAINTS:
            tf.maximize(cases.OBJECTIVES["GraphCut-plain"](), subject)
        else:
            continue
        files[f"{name}.solved.pickle"] = pickle.dumps(subject)
    return files, expected


def summary(folder):
    os.environ["XDG_CACHE_HOME"] = str(folder / "cache")
    cases.write_photos(folder / "photos")
    with chdir(folder):
        main(["summarize", "photos", *cases.SUMMARY_FLAGS, "--out", "."])
    (cache,) = folder.glob("cache/torchfantom/embeddings/*.npz")
    files = {name: (folder / name).read_bytes() for name in ("summary.json", "summary.html")}
    return files | {"embeddings.npz": cache.read_bytes()}


def write():
    if tf.__version__ != "0.2.0" or Path(tf.__file__).parents[1] == HERE.parents[1]:
        raise SystemExit(__doc__)
    files, expected = pickles()
    with tempfile.TemporaryDirectory() as folder:
        files |= summary(Path(folder))
    with tarfile.open(HERE / "stored.tar.xz", "w:xz") as archive:
        for name, content in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    lines = [f" {json.dumps(name)}: {json.dumps(facts)}" for name, facts in expected.items()]
    (HERE / "expected.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    write()
