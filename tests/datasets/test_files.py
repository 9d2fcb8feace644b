"""Downloading, finding and storing files, which all three scripts share."""

import gzip
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import storage
from archives import find
from downloads import download
from scripting import DataError

from tests.datasets.samples import write, zipped

ZIP = zipped({"ml/ratings.csv": "1,2,3\n" * 100})
GZIP = gzip.compress(b"1 2\n" * 100)


def test_a_file_is_downloaded_once(tmp_path, server):
    server.files["ml.zip"] = ZIP
    for _ in range(2):
        assert download(f"{server.url}/ml.zip", tmp_path).read_bytes() == ZIP
    assert server.requests == ["/ml.zip"]
    assert [path.name for path in tmp_path.iterdir()] == ["ml.zip"]


@pytest.mark.parametrize(
    ("name", "body", "missing", "message"),
    [
        ("ml.zip", None, 0, "Not Found"),
        ("ml.zip", ZIP[:50], 70, "closed after 50 of 120 bytes"),
        ("ml.zip", ZIP[:50], 0, "not a whole .zip"),
        ("ml.zip", ZIP[:48] + b"\xff\xff" + ZIP[50:], 0, "not a whole .zip"),
        ("edges.gz", GZIP[:-3], 0, "not a whole .gz"),
        ("edges.gz", b"<html>Sign in</html>", 0, "not a whole .gz"),
        ("edges.gz", b"", 0, "it is empty"),
        ("index.html", b"<html>", 0, "address of a .zip or .gz"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_broken_download_leaves_nothing(tmp_path, server, name, body, missing, message):
    server.files[name], server.missing = body, missing
    with pytest.raises(DataError, match=f"{name}: .*{message}.*SOURCE"):
        download(f"{server.url}/{name}", tmp_path)
    assert list(tmp_path.iterdir()) == []


def test_a_file_saved_where_a_failed_download_says_is_used(tmp_path, server):
    url, folder = f"{server.url}/ml.zip", tmp_path / "new"
    with pytest.raises(DataError, match=f"{url}: .*with a browser") as failure:
        download(url, folder)
    folder.mkdir()
    Path(re.search("save it as (.*) and repeat", str(failure.value))[1]).write_bytes(ZIP)
    assert download(url, folder).read_bytes() == ZIP


def test_two_editions_in_one_folder_are_not_chosen_between(tmp_path):
    for edition in ("small", "large"):
        write(tmp_path / edition, {"ratings.csv": ""})
    with pytest.raises(DataError, match="holds both"):
        find(tmp_path, "ratings.csv")


@pytest.mark.parametrize(("name", "message"), [("ml.zip", "is cut short"), ("ratings.csv", "give the folder")])
def test_a_source_must_be_a_folder_or_a_whole_zip(tmp_path, name, message):
    with pytest.raises(DataError, match=f"{name}: .*{message}"):
        find(write(tmp_path, {name: ZIP[:50]}, bytes) / name, "ratings.csv")


def test_an_interrupted_write_keeps_the_old_file(tmp_path):
    path = write(tmp_path, {"out.npz": "old"}) / "out.npz"
    with pytest.raises(KeyboardInterrupt), storage.replacing(path) as partial:
        partial.write_text("half of the new")
        raise KeyboardInterrupt
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("arrays", "cut", "message"),
    [
        ({"format_version": 2, "labels": [1]}, None, "has format version 2"),
        ({"images": [1]}, None, "has no array named labels"),
        ({"labels": np.array([{}])}, None, "cannot be read"),
        ({"labels": [1]}, -30, "is cut short"),
    ],
)
def test_an_unusable_npz_is_refused(tmp_path, arrays, cut, message):
    path = tmp_path / "data.npz"
    np.savez(path, **arrays)
    path.write_bytes(path.read_bytes()[:cut])
    with pytest.raises(DataError, match=f"data.npz: {message}.*; make it again"):
        storage.load(path, ["labels"], "make it again")


@pytest.mark.parametrize(
    ("script", "arguments", "message"),
    [
        ("cifar10", ["absent"], "absent: there is no such file or folder"),
        ("movielens", ["--movies", "absent", "--ratings", "absent"], "absent: No such file"),
        ("youtube", [".", "--out", "folder"], "ends in .npz"),
    ],
)
def test_a_script_fails_with_one_line(tmp_path, script, arguments, message):
    path = Path(storage.__file__).with_name(f"{script}.py")
    done = subprocess.run([sys.executable, path, *arguments], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 1
    (line,) = done.stderr.splitlines()
    assert message in line
