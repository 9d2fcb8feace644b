import os
import shutil
from collections import Counter
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
import torch
import torchvision
from PIL import Image

from tests.vision.samples import classifier, noise, save, save_giant

PIXELS = ("--model", "pixels")
SHEET = Path("out/summary/summary.png")


def equation_4(x, chosen):
    unit = x / np.linalg.norm(x.astype(float), axis=1, keepdims=True)
    similarity = np.maximum(unit[list(chosen)] @ unit.T, 0)
    return similarity.max(0).sum() - similarity[:, list(chosen)].sum() / len(x)


def centred_pixels(images):
    pixels = images.reshape(len(images), -1) / 255
    return pixels - pixels.mean(0)


def test_the_record_holds_the_value_of_equation_4_and_a_true_bound(run, arrays):
    np.savez("set.npz", **arrays)
    result = run("set.npz", "--size", 2, "--device", "cpu")
    record, x = result.record, arrays["embeddings"]
    assert (result.status, result.err) == (0, "")
    assert record == {
        "format_version": 1,
        "items": 30,
        "near_copies": 0,
        "blanks": 0,
        "indices": record["indices"],
        "files": None,
        "categories": [["cat", "dog", "emu"][index % 3] for index in record["indices"]],
        "costs": None,
        "represents": record["represents"],
        "value": pytest.approx(equation_4(x, record["indices"]), rel=1e-5),
        "upper_bound": record["upper_bound"],
        "settings": dict.fromkeys(["per_group", "only", "include", "exclude", "budget", "cost", "model", "weights"])
        | dict.fromkeys(["min_per_group", "text", "embedding", "group"])
        | {"source": "set.npz", "size": 2, "allow_near_copies": False, "device": "cpu"},
    }
    assert record["upper_bound"] >= max(equation_4(x, pair) for pair in combinations(range(30), 2)) * (1 - 1e-6)
    assert "Selection" in result.out
    assert all(f" {index} " in result.out for index in record["indices"])


def test_a_folder_is_summarized_under_all_limits_and_left_untouched(run, photos):
    before = sorted(photos.rglob("*"))
    only = ("--only", "cafe\u0301s/", "dogs $5")
    record = run(photos, *PIXELS, "--per-group", 2, *only, "--cost", "file_size", "--budget", "7kB").record
    files = sorted(path.relative_to(photos).as_posix() for path in photos.rglob("*.png"))
    assert record["files"] == [files[index] for index in record["indices"]]
    assert set(record["categories"]) == {"cafés", "dogs $5"}
    assert max(Counter(record["categories"]).values()) == 2
    assert record["costs"] == [(photos / name).stat().st_size for name in record["files"]]
    assert sum(record["costs"]) <= record["settings"]["budget"] == 7000
    assert sorted(photos.rglob("*")) == before
    assert sorted(os.listdir(SHEET.parent)) == ["summary.html", "summary.json", "summary.png"]


def test_only_restricts_the_choice_but_not_what_is_represented(run, arrays):
    np.savez("set.npz", **arrays)
    record = run("set.npz", "--only", "dog,emu", "--per-group", 1).record
    assert sorted(index % 3 for index in record["indices"]) == [1, 2]
    assert record["value"] == pytest.approx(equation_4(arrays["embeddings"], record["indices"]), rel=1e-5)


def test_a_model_replaces_stored_embeddings_and_pixels_are_centred(run, arrays):
    np.savez("set.npz", **arrays)
    record = run("set.npz", *PIXELS, "--size", 3).record
    assert record["value"] == pytest.approx(equation_4(centred_pixels(arrays["images"]), record["indices"]), rel=1e-5)


@pytest.mark.parametrize("kind", ["images", "stored", "folder"])
def test_pixel_variance_is_a_share_of_the_largest(run, arrays, kind):
    variance = (arrays["images"] / 255).reshape(30, -1).var(1)
    if kind == "folder":
        for number, image in enumerate(arrays["images"]):
            save(Path(f"set/{number:02}.png"), image)
    elif kind == "stored":
        np.savez("set.npz", embeddings=arrays["embeddings"], pixel_variance=variance)
    else:
        np.savez("set.npz", images=arrays["images"])
    record = run("set" if kind == "folder" else "set.npz", "--budget", 0.3, *(PIXELS * (kind != "stored"))).record
    assert record["costs"] == pytest.approx((variance / variance.max())[record["indices"]])
    assert 0 < sum(record["costs"]) <= 0.3


def test_a_named_array_is_a_cost_in_its_own_units(run, arrays):
    np.savez("set.npz", **arrays)
    record = run("set.npz", "--cost", "price", "--budget", 9).record
    assert record["costs"] == arrays["price"][record["indices"]].tolist()
    assert 0 < sum(record["costs"]) <= 9


def test_the_default_size_applies_only_when_there_is_no_other_limit(run):
    np.savez("set.npz", embeddings=np.eye(30), labels=np.array([b"a", b"b"] * 15))
    assert len(run("set.npz").record["indices"]) == 20
    assert Counter(run("set.npz", "--per-group", 12).record["categories"]) == {"a": 12, "b": 12}


def test_an_earlier_sheet_never_outlives_its_record(run, photos, arrays):
    np.save("set.npy", arrays["embeddings"].astype(np.float16))
    for flags, chosen in ((["set.npy", "--size", 2], 2), ([photos, *PIXELS, "--budget", 0], 0)):
        run(photos, *PIXELS)
        assert SHEET.exists()
        result = run(*flags)
        assert (result.status, len(result.record["indices"])) == (0, chosen)
        assert not SHEET.exists()


def test_a_failed_write_keeps_the_earlier_summary_whole(run, photos, monkeypatch):
    earlier, sheet = run(photos, *PIXELS, "--size", 2).record, SHEET.read_bytes()

    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    result = run(photos, *PIXELS, "--size", 3)
    assert (result.status, result.record, SHEET.read_bytes()) == (1, earlier, sheet)
    assert sorted(os.listdir(SHEET.parent)) == ["summary.html", "summary.json", "summary.png"]


def test_unreadable_files_are_named_on_every_run_and_get_no_index(run, photos):
    (photos / "birds/0.jpg").write_text("not a picture")
    save_giant(photos / "birds/00-giant.png", 10_000)
    for _ in range(2):
        result = run(photos, *PIXELS, "--only", "birds")
        first, second = result.err.splitlines()
        assert "skipped" in first and "0.jpg" in first and "00-giant.png: too large" in second
        assert (result.status, result.record["items"]) == (0, 12)
        assert result.record["files"] == [f"birds/{index:02}.png" for index in result.record["indices"]]


def test_the_current_folder_is_summarized_again_without_its_own_summary(run, photos, monkeypatch):
    monkeypatch.chdir(photos)
    first, second = (run(".", *PIXELS, "--size", 2) for _ in range(2))
    assert (second.status, second.err, second.record["items"], second.record) == (0, "", 12, first.record)


def test_12_bit_images_in_an_archive_keep_their_brightness(run, arrays):
    np.savez("set.npz", images=arrays["images"].astype(np.uint16) * 16)
    record = run("set.npz", *PIXELS, "--size", 2).record
    assert record["value"] == pytest.approx(equation_4(centred_pixels(arrays["images"]), record["indices"]), rel=1e-2)


def test_the_top_subfolder_is_the_category(run):
    for seed, name in enumerate(["loose.png", "trip/day 1/a.png", "trip/day 2/b.png"]):
        save(Path("set", name), noise(seed))
    assert sorted(run("set", *PIXELS, "--per-group", 1).record["categories"]) == [".", "trip"]


@pytest.mark.parametrize("copies", [1, 3])
def test_identical_images_are_summarized_by_one(run, copies):
    for number in range(copies):
        save(Path(f"set/{number}.png"), noise(0))
    assert len(run("set", *PIXELS).record["indices"]) == 1


def test_a_name_that_is_not_valid_text_survives(run):
    name = os.fsdecode(b"caf\xe9\n.png")
    try:
        save(Path("set", name), noise(0))
    except OSError:
        pytest.skip("this file system accepts only valid text in names")
    result = run("set", *PIXELS)
    assert (result.status, result.record["files"]) == (0, [name])


def test_weights_from_a_file_are_used(run, photos):
    torch.save(classifier("squeezenet1_1").state_dict(), "weights.pt")
    shutil.rmtree(photos / "birds")
    record = run(photos, "--model", "squeezenet1_1", "--weights", "weights.pt", "--size", 1).record
    assert len(record["indices"]) == 1
    assert (record["settings"]["model"], record["settings"]["weights"]) == ("squeezenet1_1", "weights.pt")


@pytest.mark.parametrize(("source", "download"), [("cifar10", True), ("unpacked", False)])
def test_cifar10_comes_through_torchvision(run, arrays, monkeypatch, tmp_path, source, download):
    calls = []

    class Cifar:
        def __init__(self, root, train, download):
            calls.append((Path(root).resolve(), train, download))
            self.data, self.targets, self.classes = arrays["images"], arrays["labels"].tolist(), ["cat", "dog", "emu"]

    monkeypatch.setattr(torchvision.datasets, "CIFAR10", Cifar)
    Path("unpacked/cifar-10-batches-py").mkdir(parents=True)
    assert sorted(run(source, *PIXELS, "--per-group", 1).record["categories"]) == ["cat", "dog", "emu"]
    assert calls == [(tmp_path / ("cache/torchfantom/cifar10" if download else "unpacked"), False, download)]


def test_real_cifar_images(run):
    if "TORCHFANTOM_DATA" not in os.environ:
        pytest.skip("set TORCHFANTOM_DATA to a folder with cifar10/test_images.npz")
    with np.load(Path(os.environ["TORCHFANTOM_DATA"], "cifar10/test_images.npz")) as data:
        images, labels, names = data["images"][:600], data["labels"][:600], data["class_names"]
    np.savez("cifar.npz", images=images, labels=labels, class_names=names)
    limits = ("--only", *names[:3], "--per-group", 3, "--budget", 1)
    assert run("cifar.npz", *PIXELS, *limits).record["blanks"] == 0
    record = run("cifar.npz", *PIXELS, *limits, "--allow-near-copies").record
    assert set(labels[record["indices"]]) <= {0, 1, 2}
    assert record["value"] == pytest.approx(equation_4(centred_pixels(images), record["indices"]), rel=1e-4)
    assert record["value"] >= 0.9 * record["upper_bound"]
    with Image.open(SHEET) as sheet:
        assert sheet.width > sheet.height > 200


def test_a_list_may_have_spaces_after_its_commas(run, photos):
    for only, exclude in ((["birds,", "cafés"], ["0,", "1"]), (["birds, cafés"], ["0, 1"])):
        settings = run(photos, *PIXELS, "--only", *only, "--exclude", *exclude).record["settings"]
        assert (settings["only"], settings["exclude"]) == (["birds", "cafés"], [0, 1])


def test_an_unreadable_file_may_be_excluded_but_not_included(run, photos):
    (photos / "broken").mkdir()
    (photos / "broken/a.jpg").write_text("not a picture")
    for item in ("broken/a.jpg", "broken"):
        assert run(photos, *PIXELS, "--exclude", item).status == 0
        assert "names no readable image" in run(photos, *PIXELS, "--include", item).err


def test_an_empty_summary_blames_the_flags_that_emptied_it(run, photos):
    result = run(photos, *PIXELS, "--only", "birds", "--exclude", "birds", "--budget", 5)
    assert result.record["indices"] == []
    assert "Nothing is left to choose from" in result.out and "fits the budget" not in result.out


def test_a_name_may_begin_with_a_tilde(run, photos):
    photos.rename("~old photos")
    assert run("~old photos", *PIXELS, "--out", "~new summary").status == 0
    assert Path("~new summary/summary.json").exists()


def test_a_summary_of_a_release_without_tables_is_replaced(run, photos):
    save(SHEET, noise(0))
    earlier = SHEET.read_bytes()
    SHEET.with_name("summary.json").write_text('{"format_version": 1, "indices": [0], "settings": {"size": 1}}')
    assert run(photos, *PIXELS).status == 0
    assert SHEET.read_bytes() != earlier
