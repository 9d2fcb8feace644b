import hashlib
import os
import shutil
import time
from pathlib import Path

import numpy as np
import pytest
import torch

from tests.vision.samples import classifier, noise, save
from torchfantom.cli import cache
from torchfantom.cli.features import PHOTO_BATCH_SIZE, with_embeddings
from torchfantom.cli.sources import Source, open_source
from torchfantom.vision import embed


@pytest.fixture
def decode(monkeypatch):
    """Embed a source; return the rows that had to be decoded, and the embeddings."""
    rows, picture = [], Source.picture
    monkeypatch.setattr(Source, "picture", lambda source, row: rows.append(row) or picture(source, row))

    def decode(path, model="pixels", weights=None):
        rows.clear()
        source = with_embeddings(open_source(str(path)), model, weights, torch.device("cpu"))
        return sorted(rows), source.embeddings

    return decode


def test_only_new_and_changed_files_are_embedded_again(decode, photos):
    assert len(decode(photos)[0]) == 12
    assert decode(photos)[0] == []
    (photos / "birds/00.png").unlink()
    save(photos / "birds/02.png", noise(50))
    save(photos / "new.png", noise(51))
    rows, embeddings = decode(photos)
    assert rows == [1, 11]
    fresh = embed(photos, "pixels", device="cpu").numpy()
    np.testing.assert_allclose(embeddings, fresh, atol=1e-6)


@pytest.mark.skipif(os.name != "posix", reason="only POSIX records when a file last changed")
def test_an_edit_that_keeps_size_and_modification_time_is_noticed(decode, tmp_path):
    path = save(tmp_path / "set/a.bmp", noise(0))
    before = path.stat()
    decode(path.parent)
    time.sleep(0.02)  # longer than a tick of the file system's clock
    save(path, noise(1))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert decode(path.parent)[0] == [0]


def test_other_weights_or_pixels_in_an_archive_are_noticed(decode, tmp_path):
    archive, weights = tmp_path / "set.npz", tmp_path / "weights.pt"
    np.savez(archive, images=[noise(0), noise(1)])
    torch.save(classifier("squeezenet1_1", seed=0).state_dict(), weights)
    assert decode(archive, "squeezenet1_1", weights)[0] == [0, 1]
    np.savez(archive, images=[noise(0), noise(2)])
    assert decode(archive, "squeezenet1_1", weights)[0] == [1]
    torch.save(classifier("squeezenet1_1", seed=1).state_dict(), weights)
    assert decode(archive, "squeezenet1_1", weights)[0] == [0, 1]


@pytest.mark.parametrize("fault", ["empty", "truncated", "flipped", "other version"])
def test_an_unusable_cache_is_rebuilt(decode, photos, tmp_path, monkeypatch, fault):
    _, expected = decode(photos)
    (path,) = (tmp_path / "cache/torchfantom/embeddings").iterdir()
    data = path.read_bytes()
    flipped = data[:50_000] + bytes([data[50_000] ^ 1]) + data[50_001:]
    path.write_bytes({"empty": b"", "truncated": data[:50_000], "flipped": flipped}.get(fault, data))
    if fault == "other version":
        monkeypatch.setattr(cache, "FORMAT_VERSION", cache.FORMAT_VERSION + 1)
    rows, embeddings = decode(photos)
    assert len(rows) == 12
    np.testing.assert_array_equal(embeddings, expected)
    assert decode(photos)[0] == []


def test_an_unwritable_cache_costs_one_warning(run, photos):
    Path("cache").write_text("a file where the folder should be")
    result = run(photos, "--model", "pixels", "--size", 2)
    (line,) = result.err.splitlines()
    assert "warning: embeddings were not cached" in line
    assert (result.status, len(result.record["indices"])) == (0, 2)


@pytest.mark.parametrize("killed", [False, True])
def test_an_interrupted_run_keeps_its_finished_batches(run, decode, monkeypatch, killed):
    """A killed run leaves what is on the disk at that moment, so that is copied aside and put back."""
    count, picture = 2 * PHOTO_BATCH_SIZE, Source.picture
    for number in range(count):
        save(Path(f"set/{number:03}.png"), noise(number, 4, 4))

    def interrupt_at_the_end(source, row):
        if row == count - 1:
            if killed:
                shutil.copytree("cache", "at the kill")
            raise KeyboardInterrupt
        return picture(source, row)

    with monkeypatch.context() as patch:
        patch.setattr(Source, "picture", interrupt_at_the_end)
        if killed:
            patch.setattr(cache, "_SAVE_SECONDS", 0)
        assert run("set", "--model", "pixels").status == 130
    if killed:
        shutil.rmtree("cache")
        os.rename("at the kill", "cache")
    assert decode("set")[0] == list(range(PHOTO_BATCH_SIZE, count))


def test_a_killed_runs_draft_is_removed_in_time(decode, photos, tmp_path):
    folder = tmp_path / "cache/torchfantom/embeddings"
    folder.mkdir(parents=True)
    for name in (".old.partial", ".in-use.partial"):
        (folder / name).touch()
    os.utime(folder / ".old.partial", (0, 0))
    decode(photos)
    assert [path.name for path in folder.glob(".*")] == [".in-use.partial"]


def test_the_cache_of_release_0_1_0_is_used_whole(decode, photos, tmp_path):
    """The file is written here as that release wrote it, with embeddings that no model would give."""
    keys = []
    for path in sorted(photos.rglob("*.png")):
        status, name = path.stat(), path.relative_to(photos).as_posix()
        text = f"{name}\0{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"
        keys.append(hashlib.blake2b(os.fsencode(text), digest_size=16).hexdigest())
    stem = hashlib.sha256(os.fsencode(photos.resolve()) + b"\0pixels").hexdigest()[:32]
    folder, stored = tmp_path / "cache/torchfantom/embeddings", np.eye(12, 3072, dtype=np.float32)
    folder.mkdir(parents=True)
    np.savez(folder / stem, format_version=1, keys=keys, embeddings=stored, pixel_variance=np.ones(12))
    np.testing.assert_array_equal(decode(photos)[1], stored)
    assert decode(photos)[0] == []
