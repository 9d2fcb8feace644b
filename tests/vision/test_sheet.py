import numpy as np
import pytest
from PIL import Image

from torchfantom.vision import sheet
from torchfantom.vision.sheet import Tile, contact_sheet, thumbnail

SIDE = 64


@pytest.mark.parametrize("counts", [[1], [20], [3] * 10, [17, 1, 2], [1] * 40])
def test_every_tile_is_drawn_whole_in_any_layout(counts):
    def tile(group, number):
        return Tile(Image.new("RGB", (SIDE, SIDE), (255, group, number)), "a very long caption " * 5)

    groups = {f"group {g}": [tile(g, number) for number in range(count)] for g, count in enumerate(counts)}
    page = contact_sheet(groups, SIDE, "Title", "subtitle")
    areas = {colour: area for area, colour in page.getcolors(2**16)}
    assert all(areas[255, g, number] == SIDE**2 for g, count in enumerate(counts) for number in range(count))
    assert 0.5 < page.width / page.height < 4


def test_thumbnails_keep_their_proportions():
    assert thumbnail(Image.new("RGB", (400, 100)), SIDE).size == (64, 16)
    assert thumbnail(Image.new("RGB", (1, 900)), SIDE).size == (1, 64)


def test_without_system_fonts_accents_are_dropped_not_boxed(monkeypatch):
    monkeypatch.setattr(sheet, "_system_font", lambda bold: None)
    monkeypatch.setattr(sheet, "_font", sheet._font.__wrapped__)
    tiles = [Tile(Image.new("RGB", (SIDE, SIDE)), "undecodable \udcff\n")]
    accented, plain, other = (contact_sheet({name: tiles}, SIDE, "", "") for name in ("café", "cafe", "cafx"))
    assert np.array_equal(accented, plain)
    assert not np.array_equal(plain, other)
