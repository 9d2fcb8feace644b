import os
import time
from pathlib import Path

import numpy as np
import pytest
import torch

from tests.vision.samples import classifier, noise, save
from torchfantom.cli import cache
from torchfantom.cli.features import with_embeddings
from torchfantom.cli.sources import Source, open_source
from torchfantom.vision import embed
from torchfantom.vision.batches import BATCH_SIZE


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
    np.testing.assert_allclose(embeddings, fresh - fresh.mean(0), atol=1e-6)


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


def test_an_interrupted_run_keeps_its_finished_batches(run, decode, monkeypatch):
    count, picture = 2 * BATCH_SIZE, Source.picture
    for number in range(count):
        save(Path(f"set/{number:03}.png"), noise(number, 4, 4))

    def interrupt_at_the_end(source, row):
        if row == count - 1:
            raise KeyboardInterrupt
        return picture(source, row)

    with monkeypatch.context() as patch:
        patch.setattr(Source, "picture", interrupt_at_the_end)
        assert run("set", "--model", "pixels").status == 130
    assert decode("set")[0] == list(range(BATCH_SIZE, count))
