import shutil
import subprocess

import numpy as np
import pytest
from PIL import Image

from torchfantom.vision import lettering
from torchfantom.vision.sheet import Tile, contact_sheet, thumbnail

SIDE = 64


@pytest.mark.parametrize("counts", [[1], [20], [3] * 10, [17, 1, 2], [1] * 40])
def test_every_tile_is_drawn_whole_in_any_layout(counts):
    def tile(group, number):
        return Tile(Image.new("RGB", (SIDE, SIDE), (255, group, number)), "a very long caption " * 5, 1)

    groups = {f"group {g}": [tile(g, number) for number in range(count)] for g, count in enumerate(counts)}
    page = contact_sheet(groups, SIDE, "Title", "subtitle")
    areas = {colour: area for area, colour in page.getcolors(2**16)}
    assert all(areas[255, g, number] == SIDE**2 for g, count in enumerate(counts) for number in range(count))
    assert 0.5 < page.width / page.height < 4


def test_thumbnails_keep_their_proportions():
    assert thumbnail(Image.new("RGB", (400, 100)), SIDE).size == (64, 16)
    assert thumbnail(Image.new("RGB", (1, 900)), SIDE).size == (1, 64)


def headed(name, count=1):
    return np.asarray(
        contact_sheet({name: [Tile(Image.new("RGB", (SIDE, SIDE)), "undecodable \udcff\n", count)]}, SIDE, "", "")
    )


def test_a_long_count_keeps_its_digits():
    assert not np.array_equal(headed("", 12_345), headed("", 22_345))


def test_without_system_fonts_accents_are_dropped_not_boxed(monkeypatch):
    monkeypatch.setattr(lettering, "_faces", lambda text, bold: [lettering._BUILT_IN])
    monkeypatch.setattr(lettering, "_drawable", lettering._drawable.__wrapped__)
    assert np.array_equal(headed("café 京"), headed("cafe ?"))
    assert not np.array_equal(headed("cafe"), headed("cafx"))


@pytest.mark.parametrize("by_name", [True, False], ids=["a known font", "fontconfig's choice"])
@pytest.mark.parametrize(("language", "one", "other"), [("ja", "京都の桜", "奈良と鹿"), ("ko", "서울", "부산")])
def test_japanese_and_korean_names_are_not_rows_of_equal_boxes(monkeypatch, by_name, language, one, other):
    if not shutil.which("fc-list") or not subprocess.check_output(["fc-list", f":lang={language}"]):
        pytest.skip(f"fontconfig lists no font for the language {language}")
    if not by_name:
        monkeypatch.setattr(lettering, "_EAST_ASIAN", ())
        monkeypatch.setattr(lettering, "_drawable", lettering._drawable.__wrapped__)
    assert not np.array_equal(headed(one), headed(other))
