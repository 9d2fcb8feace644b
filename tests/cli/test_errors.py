import re
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.vision.samples import noise, save


def assert_fails(result, status, message):
    (line,) = (line for line in result.err.splitlines() if not line.startswith("Downloading:"))  # older torch's
    assert re.match(f"torchfantom: error: .*{message}", line), line
    assert (result.status, result.out, result.record) == (status, "", None)


@pytest.mark.parametrize(
    ("command", "status", "message"),
    [
        ("", 2, "required: SOURCE"),
        ("--only birds flat", 2, "required: SOURCE. Put it before --only"),
        ("~$book.csv", 1, "book.csv' does not exist"),
        ("flat --weights empty", 1, "empty is not a file"),
        ("set.npy --out set.npy/there", 1, "cannot be written to"),
        ("set.npz --budget 1,500", 2, "such as 1500 or 2.5"),
        ("nowhere", 1, "'nowhere' does not exist"),
        ("flat/a.png", 1, "not a folder, an .npz or an .npy"),
        ("empty", 1, "holds no images"),
        ("cifar10", 1, "could not download CIFAR-10.*unpack it"),
        ("flat", 1, "could not download model 'facebook/dinov2-small'.*--model pixels"),
        ("flat --model resnet18", 1, "could not download the weights.*--model pixels"),
        ("flat --model ./gone", 1, "'./gone' is not a folder"),
        ("flat --model a/b --weights set.npy", 2, "--weights has no effect"),
        ("flat --text title", 2, "--text needs a table"),
        ("flat --min-per-group 1", 2, "--min-per-group needs categories"),
        ("set.npz --min-per-group 2 --per-group 1", 2, "--min-per-group is above --per-group"),
        ("set.npz --min-per-group 2 --size 5", 2, "--min-per-group 2 takes 6 items, but --size is 5"),
        ("set.npz --min-per-group 1 --cost price --budget 2", 2, "costs at least .*Raise the budget"),
        ("flat --model resnet81", 1, "Try .*resnet18"),
        ("flat --weights gone.pt", 1, "gone.pt does not exist"),
        ("flat --weights set.npy", 1, "not a plain state dict"),
        ("flat --weights set.npy --model pixels", 2, "--weights has no effect"),
        ("flat --per-group 1", 2, "--per-group needs categories.*subfolders"),
        ("flat --out flat/summary", 2, "inside SOURCE"),
        ("flat --copy flat/best", 2, "--copy flat/best is inside SOURCE"),
        ("flat --copy set.npy", 1, "--copy set.npy cannot be written to"),
        ("set.npy --copy best", 2, "--copy needs files"),
        ("set.npy --include a.png", 2, "Give row numbers"),
        ("flat --out set.npy/summary", 1, "cannot be written to"),
        ("set.npy --only cat", 2, "--only needs categories.*labels"),
        ("set.npy --model pixels", 2, "--model has no effect"),
        ("set.npy --budget 1", 2, "needs the cost 'pixel_variance'"),
        ("set.npz --only cow", 2, "'cow' is not a category.*cat, dog, emu"),
        ("set.npz --cost price", 2, "--cost has no effect without --budget"),
        ("set.npz --cost file_size --budget 1", 2, "Choose --cost from: .*price"),
        ("set.npz --cost debt --budget 1", 1, "30 values are negative"),
        ("set.npz --budget 5MB", 2, "Add --cost file_size"),
        ("set.npz --budget -1", 2, "not an amount"),
        ("set.npz --budget nan", 2, "not an amount"),
        ("set.npz --size 0", 2, "--size: '0' is not a positive"),
        ("set.npz --device cuda:99", 2, "--device 'cuda:99' is not available"),
        ("set.npz --siz 3", 2, "unrecognized arguments"),
    ],
)
def test_a_bad_command_is_one_line(run, arrays, command, status, message):
    np.savez("set.npz", **arrays, debt=-arrays["price"])
    np.save("set.npy", arrays["embeddings"])
    save(Path("flat/a.png"), noise(0))
    Path("empty").mkdir()
    assert_fails(run(*command.split()), status, message)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"x": np.eye(3)}, "named images or embeddings, but has: x"),
        ({"embeddings": np.ones(3)}, r"shape \(3,\)"),
        ({"embeddings": np.ones((0, 3))}, "is empty"),
        ({"embeddings": np.array([[1.0], [np.nan]])}, "1 embeddings hold NaN or infinity, first row 1"),
        ({"embeddings": np.array([[{}]])}, "pickled objects"),
        ({"images": np.ones((3, 5))}, r"images has shape \(3, 5\)"),
        ({"embeddings": np.eye(3), "images": np.ones((2, 5, 5))}, "2 images but 3 embeddings"),
        ({"embeddings": np.eye(3), "images": np.full((3, 5, 5), 200.0)}, "between 0 and 1"),
        ({"embeddings": np.eye(3), "labels": [0, 1]}, "there are 3 items"),
        ({"embeddings": np.eye(3), "labels": [-1, 0, 1], "class_names": ["a", "b"]}, "position in class_names"),
    ],
)
def test_a_bad_archive_is_one_line(run, content, message):
    np.savez("set.npz", **content)
    assert_fails(run("set.npz"), 1, message)


def test_a_truncated_archive_is_one_line(run, arrays):
    np.savez("set.npz", **arrays)
    Path("set.npz").write_bytes(Path("set.npz").read_bytes()[:500])
    assert_fails(run("set.npz"), 1, "set.npz is damaged")


@pytest.mark.parametrize("source", ["photos", "cifar10"])
def test_a_missing_torchvision_names_the_extra(run, photos, monkeypatch, source):
    monkeypatch.setitem(sys.modules, "torchvision", None)
    assert_fails(run(source, "--model", "resnet18"), 1, r"pip install torchvision")
