"""Files as cameras and phones write them."""

import struct
import sys
import zlib

import numpy as np
import pillow_heif
import pytest
import torch
from PIL import Image

from tests.vision.samples import save, scene
from torchfantom.vision import embed
from torchfantom.vision.files import UnreadableImageError, read_image
from torchfantom.vision.pictures import to_rgb

SCENE = scene(0)


def assert_like(image, expected, tolerance=6):
    assert np.abs(np.asarray(image, float) - expected).mean() < tolerance


@pytest.fixture
def heic(tmp_path):
    """Stored on its side, as a phone that is held upright does."""
    exif = Image.Exif()
    exif[0x0112] = 6
    stored = pillow_heif.from_bytes("RGB", SCENE.shape[:2], np.rot90(SCENE).tobytes())
    stored.save(tmp_path / "IMG_1.HEIC", exif=exif.tobytes(), quality=90)
    return tmp_path / "IMG_1.HEIC"


def test_heic_is_read_upright_without_changing_pillows_formats(heic):
    assert_like(to_rgb(read_image(heic)), SCENE)
    assert embed(heic.parent, "pixels", return_paths=True)[1] == [heic]
    assert "HEIF" not in Image.OPEN


def test_without_pillow_heif_the_warning_names_it(heic, monkeypatch):
    monkeypatch.setitem(sys.modules, "pillow_heif", None)
    save(heic.with_name("other.png"), SCENE)
    with pytest.warns(UserWarning, match=r"IMG_1\.HEIC: .*pip install pillow-heif"):
        assert len(embed(heic.parent, "pixels")) == 1


def test_a_jpeg_over_pillows_limit_is_read_at_a_reduced_scale(tmp_path, monkeypatch):
    """The limit is lowered so that this file is as far above it as 200 megapixels are above the real one."""
    path = save(tmp_path / "large.jpg", Image.new("L", (2000, 1500), 90))
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 1_340_000)
    assert read_image(path).size == (1000, 750)
    assert Image.MAX_IMAGE_PIXELS == 1_340_000
    with pytest.raises(UnreadableImageError, match="too large"):
        read_image(path, full_size=True)


@pytest.mark.parametrize("order", ["<", ">"])
@pytest.mark.parametrize(
    "tag",
    [(0x010F, 2, 50, 9999), (0x011A, 2, 4, 0x41424344), (0x8769, 4, 1, 9999), (0x0100, 2, 4, 0x41424344)],
    ids=["value out of reach", "text for a fraction", "table out of reach", "text for a number"],
)
def test_a_malformed_tag_does_not_keep_a_photo_sideways(tmp_path, order, tag):
    entries = {tag[0]: struct.pack(f"{order}HHII", *tag), 0x0112: struct.pack(f"{order}HHIH2x", 0x0112, 3, 1, 6)}
    header = (b"II" if order == "<" else b"MM") + struct.pack(f"{order}HIH", 42, 8, 2)
    exif = b"Exif\0\0" + header + b"".join(entries[number] for number in sorted(entries)) + bytes(4)
    save(tmp_path / "turned.jpg", np.rot90(SCENE).copy(), exif=exif, quality=95)
    assert_like(255 * embed(tmp_path, "pixels").cpu(), 255 * embed([SCENE], "pixels").cpu().numpy(), 3)


def deep(bits):
    return np.rint(SCENE * ((2**bits - 1) / 255)).astype(np.uint16)


@pytest.mark.parametrize("bits", [10, 12, 14, 16])
def test_data_of_any_depth_keeps_its_brightness(tmp_path, bits):
    for ending in ("png", "tif"):
        assert_like(read_image(save(tmp_path / f"grey.{ending}", deep(bits)[..., 0])), SCENE[..., :1], 1)
    for images in (deep(bits)[None], [deep(bits)], torch.from_numpy(deep(bits)[None])):
        torch.testing.assert_close(embed(images, "pixels").cpu(), embed([SCENE], "pixels").cpu(), atol=0.01, rtol=0)


@pytest.mark.parametrize("bits", [12, 16])
def test_so_does_colour_in_a_16_bit_png(tmp_path, bits):
    def chunk(name, data):
        return struct.pack(">I", len(data)) + name + data + struct.pack(">I", zlib.crc32(name + data))

    header = struct.pack(">IIBB3x", SCENE.shape[1], SCENE.shape[0], 16, 2)
    rows = b"".join(b"\0" + row.astype(">u2").tobytes() for row in deep(bits))
    chunks = chunk(b"IHDR", header) + chunk(b"IDAT", zlib.compress(rows)) + chunk(b"IEND", b"")
    (tmp_path / "deep.png").write_bytes(b"\x89PNG\r\n\x1a\n" + chunks)
    assert_like(read_image(tmp_path / "deep.png"), SCENE)


def test_a_dark_image_in_a_stack_stays_dark():
    stack = np.stack([deep(12), deep(12) // 16])
    bright, dark = embed(stack, "pixels").mean(1).tolist()
    assert dark == pytest.approx(bright / 16, abs=0.01)
    assert np.array_equal(stack[0], deep(12))
