"""The size, near-copies, links, and correcting a pick."""

import os
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import torch
from PIL import Image

from tests.cli.test_errors import assert_fails
from tests.vision.samples import classifier, noise, save, scene

PIXELS = ("--model", "pixels")
SCENES = 4


@pytest.fixture
def bursts(tmp_path):
    """Simulated bursts of three shifted frames, and in another category a small, poor copy of each."""
    for number in range(SCENES):
        whole = scene(number)
        for frame in range(3):
            save(tmp_path / f"bursts/camera/{number}-{frame}.jpg", whole[frame : frame + 90, 2 * frame :][:, :120])
        save(tmp_path / f"bursts/chat/{number}-sent.webp", Image.fromarray(whole).reduce(2), quality=40)
    return tmp_path / "bursts"


def scenes_in(record):
    return sorted(int(Path(name).name[0]) for name in record["files"])


def test_the_size_is_met_although_equation_4_would_stop_early(run, cifar):
    np.save("set.npy", cifar["embeddings"][:100])
    assert len(set(run("set.npy", "--size", 50).record["indices"])) == 50


def test_a_long_job_is_searched_on_samples_and_claims_no_bound(run, arrays, monkeypatch):
    np.savez("set.npz", embeddings=arrays["embeddings"], labels=arrays["labels"])
    flags = ("set.npz", "--size", 5, "--per-group", 2, "--include", 7)
    exact = run(*flags).record
    monkeypatch.setattr("torchfantom.cli.summary.LONG_PAIRS", 1)
    monkeypatch.setattr("torchfantom.algorithms.approximating.LEAST_PAIRS", 1)
    quick = run(*flags).record
    assert exact["upper_bound"] is not None
    assert quick["upper_bound"] is None
    assert (len(quick["indices"]), quick["indices"][0]) == (5, 7)
    assert max(Counter(quick["categories"]).values()) == 2
    assert 0.99 * exact["value"] <= quick["value"] <= exact["upper_bound"]


@pytest.mark.parametrize(
    ("flags", "expected"),
    [([], 15), (["--per-group", 4], 12), (["--only", "cat"], 10), (["--cost", "price", "--budget", 20], None)],
)
def test_the_size_is_as_near_as_the_limits_allow(run, arrays, flags, expected):
    np.savez("set.npz", **arrays)
    cheapest = (np.sort(arrays["price"]).cumsum() <= 20).sum()
    result = run("set.npz", "--size", 15, "--allow-near-copies", *flags)
    assert len(result.record["indices"]) == (expected or cheapest)
    assert "near-cop" not in result.out


def test_near_copies_never_appear_together_unless_allowed(run, bursts):
    result = run(bursts, *PIXELS, "--size", 6)
    assert scenes_in(result.record) == list(range(SCENES))
    assert set(result.record["categories"]) == {"camera"}
    assert "--allow-near-copies would give more" in result.out
    assert len(run(bursts, *PIXELS, "--size", 6, "--per-group", 3, "--allow-near-copies").record["files"]) == 6


def test_a_network_keeps_the_scenes_and_drops_their_copies(run, bursts):
    """Untrained, it gives all pictures a cosine near 1, so no fixed threshold would do."""
    torch.save(classifier("squeezenet1_1").state_dict(), "weights.pt")
    record = run(bursts, "--model", "squeezenet1_1", "--weights", "weights.pt", "--size", 6).record
    assert scenes_in(record) == list(range(SCENES))


def test_a_folder_of_one_burst_gives_one_picture(run, bursts):
    for path in bursts.rglob("[1-9]-*"):
        path.unlink()
    assert scenes_in(run(bursts, *PIXELS).record) == [0]


@pytest.mark.parametrize("offset", [0, 50])
def test_near_copies_among_supplied_embeddings(run, offset):
    rng = np.random.default_rng(0)
    embeddings = offset + rng.normal(size=(5, 40)).repeat(3, axis=0) + rng.normal(0, 0.03, (15, 40))
    np.save("set.npy", embeddings.astype(np.float32))
    assert sorted(row // 3 for row in run("set.npy", "--size", 9).record["indices"]) == list(range(5))


@pytest.mark.skipif(os.name != "posix", reason="needs links")
def test_a_file_behind_several_links_counts_once(run, photos):
    (photos / "album").mkdir()
    (photos / "album/best.png").symlink_to(photos / "birds/01.png")
    (photos / "also birds").symlink_to(photos / "birds")
    (photos / "twin.png").hardlink_to(photos / "birds/02.png")
    record = run(photos, *PIXELS, "--allow-near-copies").record
    assert record["items"] == 12
    assert Counter(record["categories"]) == {"birds": 4, "cafés": 4, "dogs $5": 4}
    assert run(photos, *PIXELS, "--only", "album").record["files"] == ["birds/01.png"]
    assert run(photos, *PIXELS, "--size", 1, "--include", "album").record["files"] == ["birds/01.png"]


def test_a_pick_is_corrected_by_path_folder_or_row(run, photos):
    (photos / "birds/0.jpg").write_text("not a picture, so it has no row")
    include = ["birds/03.png", "photos/cafés/04.png", photos / "cafés/05.png", "#6"]
    record = run(photos, *PIXELS, "--size", 8, "--include", *include, "--exclude", "dogs $5/", "0,1").record
    assert record["indices"][:4] == record["settings"]["include"] == [3, 4, 5, 6]
    assert sorted(record["indices"]) == [2, 3, 4, 5, 6, 7]
    assert record["settings"]["exclude"] == [0, 1, 8, 9, 10, 11]
    assert sum(record["represents"]) == 12


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--include 12", "--include 12 is not a row.*0 to 11"),
        ("--exclude birds/gone.png", "--exclude 'birds/gone.png' names no readable image"),
        ("--exclude stranger.png", "names no readable image"),
        ("--include 0 --exclude birds", "both name birds/00.png"),
        ("--include 0 1 --size 1", "--include birds/01.png exceeds --size 1"),
        ("--include 0 1 --per-group 1", "exceeds --per-group 1"),
        ("--include 0 --budget 0", "exceeds --budget"),
    ],
)
def test_a_correction_that_cannot_be_made_is_explained(run, photos, flags, message):
    save(Path("stranger.png"), noise(0))
    assert_fails(run(photos, *PIXELS, *flags.split()), 2, message)


def test_including_two_near_copies_needs_the_flag(run, bursts):
    assert_fails(run(bursts, *PIXELS, "--include", 0, 1), 2, "0-1.jpg is a near-copy of .*0-0.jpg.*--allow-near-copies")
