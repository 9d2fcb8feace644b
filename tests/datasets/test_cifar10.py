import io
import os
import pickle
import struct
import tarfile

import cifar10
import numpy as np
import pytest
from scripting import DataError

from tests.datasets.samples import converted, write

IMAGES = np.random.default_rng(0).integers(256, size=(4, 32, 32, 3), dtype=np.uint8)
LABELS = [3, 0, 9, 3]
PLANES = np.concatenate([IMAGES[..., channel].reshape(4, -1) for channel in range(3)], axis=1)
BINARY = np.column_stack([LABELS, PLANES]).astype(np.uint8).tobytes()


def python2_pickle():
    """A batch in the opcodes of Python 2, which wrote the published files."""
    array = b"cnumpy.core.multiarray\n_reconstruct\ncnumpy\nndarray\nK\x00\x85U\x01b\x87R"
    dtype = b"cnumpy\ndtype\nU\x02u1K\x00K\x01\x87R(K\x03U\x01|NNNJ\xff\xff\xff\xffJ\xff\xff\xff\xffK\x00tb"
    pixels = b"T" + struct.pack("<i", PLANES.size) + PLANES.tobytes()
    state = b"(K\x01K\x04M\x00\x0c\x86" + dtype + b"\x89" + pixels + b"tb"
    labels = b"](" + b"".join(b"K" + bytes([label]) for label in LABELS) + b"e"
    return b"\x80\x02}(U\x04data" + array + state + b"U\x06labels" + labels + b"u."


def tarred(files):
    content = io.BytesIO()
    with tarfile.open(fileobj=content, mode="w:gz") as archive:
        for name, data in files.items():
            member = tarfile.TarInfo(f"cifar-10-batches/{name}")
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return content.getvalue()


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize(
    "files",
    [
        {"test_batch.bin": BINARY},
        {"test_batch": python2_pickle()},
        {"test_batch": pickle.dumps({b"data": PLANES, b"labels": LABELS}, protocol=2)},
        {"test_batch": pickle.dumps({"data": np.asfortranarray(PLANES), "labels": LABELS}, protocol=4)},
    ],
)
def test_every_version_gives_the_same_images(tmp_path, files, packed):
    write(tmp_path / "download", {"cifar-10-python.tar.gz": tarred(files)} if packed else files, bytes)
    arrays = converted(cifar10, tmp_path / "out.npz", tmp_path)
    np.testing.assert_array_equal(arrays["images"], IMAGES)
    assert arrays["class_names"][arrays["labels"]].tolist() == ["cat", "airplane", "truck", "cat"]
    np.testing.assert_allclose(arrays["pixel_variance"], (IMAGES / 255).var(axis=(1, 2, 3)), rtol=1e-6)


def test_the_training_batches_are_downloaded_and_joined_in_order(tmp_path, server, monkeypatch):
    batches = {f"data_batch_{number}.bin": bytes([number]) * 3073 for number in (4, 1, 5, 3, 2)}
    server.files["cifar-10-binary.tar.gz"] = tarred(batches)
    monkeypatch.chdir(tmp_path)
    cifar10.main(["--split", "train", "--url", f"{server.url}/cifar-10-binary.tar.gz"])
    with np.load("data/cifar10/train_images.npz") as stored:
        assert stored["labels"].tolist() == [1, 2, 3, 4, 5]


def test_code_in_a_pickle_is_not_run(tmp_path):
    class MakesFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    with pytest.raises(DataError, match=r"test_batch: .*refusing to call \w+.mkdir"):
        cifar10.read(write(tmp_path, {"test_batch": pickle.dumps({b"data": MakesFolder()})}, bytes))
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("test_batch.bin", BINARY[:-10], "test_batch.bin, image 4: the file ends"),
        ("test_batch.bin", b"\x0c" + BINARY[1:], "test_batch.bin, image 1: label 12"),
        ("test_batch.bin", b"", "test_batch.bin: holds no images"),
        ("test_batch", python2_pickle()[:-100], "test_batch: is cut short"),
        ("test_batch", pickle.dumps({"data": PLANES, "labels": [1]}, protocol=4), "1 labels for data of shape"),
        ("cifar-10-binary.tar.gz", tarred({"test_batch.bin": BINARY})[:-4], "tar.gz: is cut short"),
        ("cifar-10-binary.tar.gz", b"<html>", "not a tar archive"),
        ("cifar-10-binary.tar.gz", tarred({"test.bin": BINARY}), "holds no test_batch"),
        ("notes.txt", b"", "holds no cifar-10-binary"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_named(tmp_path, name, content, message):
    with pytest.raises(DataError, match=message):
        cifar10.read(write(tmp_path, {name: content}, bytes))


def test_embeddings_must_belong_to_the_images(tmp_path):
    write(tmp_path, {"test_batch.bin": BINARY}, bytes)
    np.savez(tmp_path / "test_embeddings.npz", embeddings=np.eye(4), labels=LABELS)
    np.testing.assert_array_equal(cifar10.load(tmp_path)["embeddings"], np.eye(4))
    np.savez(tmp_path / "test_embeddings.npz", embeddings=np.eye(4), labels=sorted(LABELS))
    with pytest.raises(DataError, match="labels differ"):
        cifar10.load(tmp_path)


def test_the_embeddings_that_are_written_are_found_beside_the_images(tmp_path):
    converted(cifar10, tmp_path / "images.npz", write(tmp_path, {"test_batch.bin": BINARY}, bytes))
    converted(cifar10, tmp_path / "new/test_images.npz", tmp_path / "images.npz", "--model", "pixels")
    np.testing.assert_allclose(cifar10.load(tmp_path / "new")["embeddings"], IMAGES.reshape(4, -1) / 255, rtol=1e-6)


def test_the_variance_of_the_real_images(real_data):
    with np.load(real_data("cifar10/test_embeddings.npz")) as reference:
        arrays = cifar10.load(real_data("cifar10/test_images.npz").parent)
        np.testing.assert_allclose(arrays["pixel_variance"], reference["pixel_variance"], rtol=1e-4)
