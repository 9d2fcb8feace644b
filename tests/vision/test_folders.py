import os

import numpy as np
import pytest
import torch
from PIL import Image

from tests.vision.samples import noise, save, save_giant
from torchfantom.vision import embed
from torchfantom.vision.files import read_image
from torchfantom.vision.folders import list_images
from torchfantom.vision.pictures import pixel_variance


def palette(transparent):
    image = Image.new("P", (9, 7), 1)
    image.putpalette([0, 0, 0, 200, 100, 50])
    if transparent:
        image.info["transparency"] = 1
    return image


@pytest.mark.parametrize(
    ("name", "image", "colour"),
    [
        ("grey.png", Image.new("L", (9, 7), 90), (90, 90, 90)),
        ("bilevel.png", Image.new("1", (9, 7), 1), (255, 255, 255)),
        ("grey-alpha.png", Image.new("LA", (9, 7), (0, 0)), (255, 255, 255)),
        ("rgba.png", Image.new("RGBA", (9, 7), (255, 0, 0, 128)), (255, 127, 127)),
        ("cmyk.jpg", Image.new("CMYK", (9, 7), (255, 0, 0, 0)), (0, 255, 255)),
        ("palette.gif", palette(False), (200, 100, 50)),
        ("clear-palette.png", palette(True), (255, 255, 255)),
        ("16-bit.png", np.full((7, 9), 100 * 257, np.uint16), (100, 100, 100)),
        ("16-bit.tif", np.full((7, 9), 100 * 257, ">u2"), (100, 100, 100)),
        ("float.tif", np.full((7, 9), 0.2, np.float32), (51, 51, 51)),
    ],
)
def test_every_colour_mode_keeps_its_look(tmp_path, name, image, colour):
    save(tmp_path / name, image)
    pixels = embed(tmp_path, "pixels").cpu().reshape(-1, 3) * 255
    assert (pixels - torch.tensor(colour)).abs().max() <= 2


@pytest.mark.parametrize("ending", ["jpg", "png", "tif"])
def test_exif_rotation_is_applied_once(tmp_path, ending):
    upright = np.zeros((48, 32, 3), np.uint8)
    upright[:16] = 255
    exif = Image.Exif()
    exif[0x0112] = 6
    path = save(tmp_path / f"turned.{ending}", np.rot90(upright).copy(), exif=exif)
    assert np.abs(np.asarray(read_image(path), int) - upright).max() < 10


def test_rows_follow_sorted_paths_and_pass_over_clutter(tmp_path):
    names = ["A.PNG", "b/café $HOME.png", "b/deep/er/x.Png", "c d/1.bmp"]
    for seed, name in enumerate(names):
        save(tmp_path / name, noise(seed, 20 + seed, 40))
    save(tmp_path / ".hidden.png", noise(9))
    save(tmp_path / ".thumbnails/x.png", noise(9))
    for name in ("1.CR2", "b/2.cr2", "b/clip.MOV", "notes"):
        (tmp_path / name).write_text("not an image")
    (tmp_path / "folder.jpg").mkdir()
    with pytest.warns(UserWarning, match=r"passed over 4 files \(2 \.cr2, 1 \.mov, 1 without an ending\)"):
        embeddings, paths = embed(str(tmp_path), "pixels", return_paths=True)
    assert paths == [tmp_path / name for name in names]
    assert torch.equal(embeddings, embed([noise(seed, 20 + seed, 40) for seed in range(4)], "pixels"))


@pytest.mark.skipif(os.name != "posix", reason="needs symbolic links and named pipes")
def test_links_are_followed_but_not_in_circles(tmp_path):
    save(tmp_path / "elsewhere/x.png", noise(0))
    folder = tmp_path / "photos"
    folder.mkdir()
    (folder / "linked").symlink_to(tmp_path / "elsewhere")
    (folder / "loop").symlink_to(folder)
    os.mkfifo(folder / "pipe.png")
    assert list_images(folder) == ["linked/x.png"]


@pytest.mark.parametrize("threads", [1, 3])
def test_unreadable_files_are_skipped_and_named(tmp_path, monkeypatch, threads):
    monkeypatch.setattr(torch, "get_num_threads", lambda: threads)
    good = [save(tmp_path / name, noise(seed)) for seed, name in enumerate(["a.png", "z.png"])]
    (tmp_path / "cut.png").write_bytes(good[0].read_bytes()[:900])
    (tmp_path / "empty.jpg").touch()
    save_giant(tmp_path / "giant.png", 10_000)
    save_giant(tmp_path / "huge.png", 50_000)
    with pytest.warns(UserWarning) as caught:
        embeddings, paths = embed(tmp_path, "pixels", return_paths=True)
    assert paths == good
    assert torch.equal(embeddings, embed(good, "pixels"))
    expected = ["cut.png: image file is truncated", "empty.jpg: damaged", "giant.png: too large", "huge.png: too large"]
    assert all(part in str(warning.message) for part, warning in zip(expected, caught, strict=True))


def test_an_unreadable_file_in_a_list_is_an_error_since_rows_would_shift(tmp_path):
    with pytest.raises(ValueError, match=r"gone\.png: No such file"):
        embed([save(tmp_path / "a.png", noise(0)), tmp_path / "gone.png"], "pixels")


def test_a_folder_with_nothing_to_embed_is_an_error(tmp_path):
    with pytest.raises(ValueError, match="holds no images"):
        embed(tmp_path, "pixels")
    (tmp_path / "raw.nef").touch()
    with pytest.raises(ValueError, match=r"holds no images, only 1 file \(1 \.nef\)"):
        embed(tmp_path, "pixels")
    (tmp_path / "empty.jpg").touch()
    with pytest.warns(UserWarning), pytest.raises(ValueError, match=r"no file in .* could be read"):
        embed(tmp_path, "pixels")


def test_large_jpegs_are_decoded_at_a_reduced_scale(tmp_path):
    path = save(tmp_path / "photo.jpg", Image.new("RGB", (2000, 1400)))
    assert read_image(path).size == (1000, 700)
    assert read_image(path, full_size=True).size == (2000, 1400)


def test_pixel_variance_is_over_all_channels():
    assert pixel_variance(Image.fromarray(noise(0))) == pytest.approx((noise(0) / 255).var())
