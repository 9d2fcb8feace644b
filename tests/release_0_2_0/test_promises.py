"""Programs written for release 0.2.0 keep working, and what it stored keeps opening.

That release wrote stored.tar.xz and expected.json, by running write.py.
"""

import hashlib
import io
import json
import os
import pickle
import re
import subprocess
import sys
import tarfile
from pathlib import Path

import joblib
import numpy as np
import pytest

import torchfantom as tf
from tests.release_0_2_0 import cases
from tests.support.releases import assert_means_the_same, examples, signatures
from tests.test_docs import run_blocks
from torchfantom.cli import main

HERE = Path(__file__).parent
EXAMPLES = examples(HERE)
EXPECTED = json.loads((HERE / "expected.json").read_text())
with tarfile.open(HERE / "stored.tar.xz") as archive:
    STORED = {entry.name: archive.extractfile(entry).read() for entry in archive}


def approximately(expected):
    if isinstance(expected, dict):
        return {key: approximately(value) for key, value in expected.items()}
    if isinstance(expected, list):
        return [approximately(value) for value in expected]
    return pytest.approx(expected, rel=1e-5, abs=1e-5) if isinstance(expected, float) else expected


def assert_as_it_was(name, subject):
    _, facts = cases.CASES[name]
    found = facts(subject)
    assert {key: found[key] for key in EXPECTED[name]} == approximately(EXPECTED[name])


def run_afresh(code, stdin=b"", **variables):
    environment = os.environ | variables
    return subprocess.run([sys.executable, "-c", code], input=stdin, capture_output=True, env=environment)


@pytest.mark.parametrize(("module", "path", "signature"), signatures(HERE))
def test_every_call_still_means_the_same(module, path, signature):
    assert_means_the_same(module, path, signature)


@pytest.mark.parametrize("page", EXAMPLES)
def test_the_examples_still_run(page, tmp_path, monkeypatch):
    assert run_blocks(page, EXAMPLES[page], tmp_path, monkeypatch) > 0


@pytest.mark.filterwarnings("error::UserWarning", "ignore:neighbors=. leaves")
@pytest.mark.parametrize("file", [file for file in STORED if file.endswith((".pickle", ".joblib"))])
def test_a_pickle_loads_and_answers_as_it_did(file):
    load = joblib.load if file.endswith(".joblib") else pickle.load
    assert_as_it_was(file.partition(".")[0], load(io.BytesIO(STORED[file])))


@pytest.mark.parametrize(
    ("name", "use", "variable", "setting"),
    [
        ("sum", "tf.greedy(loaded, tf.Cardinality(3, at_least=3)).value", "TORCHFANTOM_KERNELS", "torch"),
        ("Selections-fantom", "loaded[1].value", "NUMBA_CACHE_DIR", "compiled"),
    ],
    ids=["TORCHFANTOM_KERNELS", "NUMBA_CACHE_DIR"],
)
def test_a_fresh_process_loads_a_pickle_under_each_variable(name, use, variable, setting, tmp_path, monkeypatch):
    """A process takes seconds to start, so each one tests both promises."""
    monkeypatch.chdir(tmp_path)
    code = (
        "import json, pickle, sys; loaded = pickle.load(sys.stdin.buffer); "
        f"import torchfantom as tf; print(json.dumps([{use}, tf.greedy(tf.Modular([-1, 3])).value]))"
    )
    done = run_afresh(code, STORED[f"{name}.pickle"], **{variable: setting})
    assert done.returncode == 0, done.stderr.decode()
    expected = eval(use, {"loaded": pickle.loads(STORED[f"{name}.pickle"]), "tf": tf})
    assert json.loads(done.stdout) == approximately([expected, 3])


def test_an_unknown_choice_of_kernels_is_refused():
    done = run_afresh("import torchfantom as tf; tf.greedy(tf.Modular([1.0]))", TORCHFANTOM_KERNELS="fast")
    assert b"ValueError: TORCHFANTOM_KERNELS" in done.stderr


@pytest.mark.parametrize("choice", ["lazy", "sweep", "auto", ""])
def test_every_choice_of_engine_gives_the_same_answer(choice, monkeypatch):
    monkeypatch.setenv("TORCHFANTOM_ENGINE", choice)
    assert_as_it_was("FacilityLocation-plain", cases.OBJECTIVES["FacilityLocation-plain"]())


def test_an_unknown_engine_is_refused(monkeypatch):
    monkeypatch.setenv("TORCHFANTOM_ENGINE", "fast")
    with pytest.raises(ValueError, match="TORCHFANTOM_ENGINE"):
        tf.greedy(tf.FacilityLocation(cases.X), tf.Cardinality(2))


@pytest.fixture
def summarize(tmp_path, monkeypatch):
    """Repeat the command over the files that it wrote then, and return the record."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    for file in ("summary.json", "summary.html"):
        Path(file).write_bytes(STORED[file])

    def run():
        assert main(["summarize", "photos", *cases.SUMMARY_FLAGS, "--device", "cpu", "--out", "."]) == 0
        return json.loads(Path("summary.json").read_text())

    return run


def test_a_summary_still_says_all_that_it_did(summarize):
    cases.write_photos(Path("photos"))
    then, now = json.loads(STORED["summary.json"]), summarize()
    assert {key: type(now[key]) for key in then} == {key: type(value) for key, value in then.items()}
    for key in ("format_version", "items", "value"):
        assert now[key] == approximately(then[key])
    settings = then["settings"] | {"source": now["settings"]["source"]}
    assert {key: now["settings"][key] for key in settings} == settings
    for page, record in ((STORED["summary.html"].decode(), then), (Path("summary.html").read_text("utf-8"), now)):
        assert all(Path(file).name in page for file in record["files"])
        assert all(source.startswith("data:") for source in re.findall(r'src="([^"]*)"', page))


def test_the_embedding_cache_is_used(summarize):
    """Its name and keys depend on where and when the photos were written, so they are made anew, in the same way.

    The photos are other ones, so only the stored embeddings can give the stored value.
    """
    photos, keys = cases.write_photos(Path("photos"), seed=100), []
    for path in sorted(photos.rglob("*.png")):
        status, name = path.stat(), path.relative_to(photos).as_posix()
        text = f"{name}\0{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"
        keys.append(hashlib.blake2b(os.fsencode(text), digest_size=16).hexdigest())
    stem = hashlib.sha256(os.fsencode(photos.resolve()) + b"\0pixels").hexdigest()[:32]
    folder = Path("cache/torchfantom/embeddings")
    folder.mkdir(parents=True)
    np.savez(folder / stem, **{**np.load(io.BytesIO(STORED["embeddings.npz"])), "keys": keys})
    assert summarize()["value"] == approximately(json.loads(STORED["summary.json"])["value"])
