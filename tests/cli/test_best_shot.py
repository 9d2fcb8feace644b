"""Near-copies as one item, the file that stands for them, and blank frames."""

from pathlib import Path

import numpy as np
import pytest
from PIL import Image, ImageEnhance, ImageFilter
from scipy.ndimage import convolve
from sklearn.datasets import load_sample_images

from tests.vision.samples import save, scene
from torchfantom.cli import likeness
from torchfantom.cli.quality import is_blank
from torchfantom.cli.sources import Source

PIXELS = ("--model", "pixels")
PHOTOS = [Image.fromarray(photo).reduce(2) for photo in load_sample_images().images]


def shaken(photo, path):
    return Image.fromarray(convolve(np.asarray(photo), (path / path.sum())[..., None]))


# Each is a worse copy, with its ending and how it is saved. Most make a larger file than the original's.
WORSE = {
    "defocused": (lambda photo: photo.filter(ImageFilter.GaussianBlur(1)), "png", {}),
    "smoothed": (lambda photo: photo.filter(ImageFilter.MedianFilter(5)), "jpg", {"quality": 90}),
    "shaken sideways": (lambda photo: shaken(photo, np.ones((1, 7))), "png", {}),
    "shaken diagonally": (lambda photo: shaken(photo, np.eye(5)), "png", {}),
    "larger but blurred": (lambda photo: photo.resize((640, 428)).filter(ImageFilter.BoxBlur(5)), "jpg", {}),
    "smaller": (lambda photo: photo.reduce(2), "bmp", {}),
    "recompressed": (lambda photo: photo, "jpg", {"quality": 15}),
}


@pytest.mark.parametrize("kind", WORSE)
def test_the_original_stands_for_its_worse_copies(run, kind):
    spoil, ending, options = WORSE[kind]
    for number, photo in enumerate(PHOTOS):
        save(Path(f"set/{number}-b.jpg"), photo, quality=90)
        for name in "ac":
            save(Path(f"set/{number}-{name}.{ending}"), spoil(photo), **options)
    for _ in ("decoded", "cached"):
        record = run("set", *PIXELS).record
        assert sorted(record["files"]) == ["0-b.jpg", "1-b.jpg"]
        assert (record["represents"], record["near_copies"]) == ([3, 3], 4)


def test_the_sharpest_image_of_an_array_stands_for_its_copies(run):
    np.save("set.npy", [photo.filter(ImageFilter.GaussianBlur(radius)) for photo in PHOTOS for radius in (2, 0, 1)])
    assert sorted(run("set.npy", *PIXELS).record["indices"]) == [1, 4]


def test_copies_are_not_votes_unless_they_are_allowed(run):
    for seed in range(20):
        save(Path(f"set/{seed:02}.png"), scene(seed))
    before = run("set", *PIXELS, "--size", 2).record
    other = next(seed for seed in range(20) if seed not in before["indices"])
    for copy in range(12):
        save(Path(f"set/copy {copy}.jpg"), scene(other), quality=60)
    after = run("set", *PIXELS, "--size", 2).record
    assert (after["files"], sum(after["represents"])) == (before["files"], 32)
    assert after["value"] == pytest.approx(before["value"])
    voted = run("set", *PIXELS, "--size", 2, "--allow-near-copies").record
    assert any(row == other or row >= 20 for row in voted["indices"])


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ([], ["camera/0.png", "camera/1.png"]),
        (["--exclude", "camera/0.png"], ["camera/1.png", "chat/0.jpg"]),
        (["--include", "chat/1.jpg"], ["camera/0.png", "chat/1.jpg"]),
        (["--only", "chat"], ["chat/0.jpg", "chat/1.jpg"]),
        (["--min-per-group", 1], ["camera/1.png", "chat/0.jpg"]),
    ],
)
def test_a_worse_copy_steps_in_where_the_flags_call_for_it(run, flags, expected):
    for number, photo in enumerate(PHOTOS):
        save(Path(f"set/camera/{number}.png"), photo)
        save(Path(f"set/chat/{number}.jpg"), photo.reduce(2))
    assert sorted(run("set", *PIXELS, *flags).record["files"]) == expected


def test_a_large_source_is_merged_in_parts_and_its_picks_are_still_distinct(run, monkeypatch):
    monkeypatch.setattr(likeness, "_EXACT_ROWS", 0)
    monkeypatch.setattr(likeness, "_PART_ROWS", 16)
    random = np.random.default_rng(0)
    np.save("set.npy", random.normal(size=(30, 40)).repeat(5, axis=0) + random.normal(0, 0.01, (150, 40)))
    record = run("set.npy", "--size", 35).record
    assert sorted(row // 5 for row in record["indices"]) == list(range(30))
    assert 100 <= record["near_copies"] < 120


def test_a_frame_that_fails_both_tests_narrowly_is_a_near_copy():
    first, second = (scene(seed).astype(float) for seed in range(2))
    images = np.uint8([first, 0.63 * first + 0.37 * second, *(scene(seed) for seed in range(2, 20))])
    embeddings = np.eye(20)
    embeddings[1, :2] = 0.8, 0.6
    tests = likeness.near_copies(Source(Path(), images=images, embeddings=embeddings), "a network")
    assert [test.among(list(range(20))).tolist() for test in tests] == [[], [], [[0, 1]]]


def frame(level, noise=0, side=300):
    grain = np.random.default_rng(0).normal(0, noise, (side, side, 3))
    return Image.fromarray((level + grain).clip(0, 255).astype(np.uint8))


def test_what_is_blank_and_what_is_only_dark_or_plain():
    down, across = np.mgrid[-1:1:300j, -1:1:300j][..., None]
    stars, moon = np.full((2, 300, 300, 1), 4)
    stars[tuple(np.random.default_rng(0).integers(300, size=(2, 40)))] = 60
    moon[100:104, 100:104] = 255
    vignette = 200 - 20 * (down**2 + across**2)
    blank = [frame(0), frame(3, 3), frame(250, 4), frame(128, 10), frame(vignette, 2), frame([200, 30, 30], side=1)]
    assert [is_blank(picture) for picture in blank] == [True] * len(blank)
    dim = [
        change(photo).enhance(0.05) for photo in PHOTOS for change in (ImageEnhance.Brightness, ImageEnhance.Contrast)
    ]
    equally_bright = frame(np.where(across < 0, [255, 0, 0], [0, 130, 0]))
    assert not any(is_blank(picture) for picture in [*dim, frame(stars, 1), frame(moon, 2), equally_bright])


@pytest.mark.parametrize("flags", [[], ["--allow-near-copies"]])
def test_a_blank_frame_is_chosen_only_if_it_is_included(run, flags):
    save(Path("set/cap.jpg"), frame(3, 2))
    save(Path("set/wall.jpg"), frame(240, 2))
    result = run("set", *PIXELS, *flags)
    assert (result.status, result.record["files"]) == (0, []) and "Every picture is blank" in result.out
    save(Path("set/photo.png"), PHOTOS[0])
    record = run("set", *PIXELS, *flags).record
    assert (record["files"], record["represents"], record["blanks"]) == (["photo.png"], [3], 2)
    assert run("set", *PIXELS, *flags, "--include", "cap.jpg").record["files"] == ["cap.jpg", "photo.png"]


def test_a_minimum_falls_to_what_a_category_has_and_raises_the_default_size(run):
    labels = np.r_[np.arange(60) % 12, 12]
    np.savez("set.npz", embeddings=np.random.default_rng(0).normal(size=(61, 30)), labels=labels)
    record = run("set.npz", "--min-per-group", 2).record
    assert np.bincount(labels[record["indices"]]).tolist() == [2] * 12 + [1]
