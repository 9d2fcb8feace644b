"""Draw a contact sheet: one card per category, one captioned tile per image."""

import math
import unicodedata
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache

from PIL import Image, ImageDraw, ImageFont

Font = ImageFont.FreeTypeFont | ImageFont.ImageFont

_PAGE, _CARD, _EDGE, _INK, _FAINT = "#f3f4f6", "#ffffff", "#dcdfe4", "#1b2230", "#667085"
_MARGIN, _GAP, _PADDING, _TILE_GAP = 32, 16, 14, 8
_HEADER, _HEADING, _CAPTION = 80, 30, 22
_ASPECT = 2.0
# Pillow's built-in font has no accented letters, so fonts that come with Linux, macOS and Windows are tried first.
_FONTS = {
    False: ("DejaVuSans.ttf", "LiberationSans-Regular.ttf", "Arial.ttf", "arial.ttf"),
    True: ("DejaVuSans-Bold.ttf", "LiberationSans-Bold.ttf", "Arial Bold.ttf", "arialbd.ttf"),
}


@dataclass(frozen=True)
class Tile:
    """An image, already scaled by `thumbnail`, and the text under it."""

    image: Image.Image
    caption: str


@dataclass(frozen=True)
class _Grid:
    """Cards of `columns` tiles of `side` pixels, `across` to a row."""

    side: int
    columns: int
    across: int
    headed: bool

    @property
    def card_width(self) -> int:
        return 2 * _PADDING + self.columns * (self.side + _TILE_GAP) - _TILE_GAP

    @property
    def width(self) -> int:
        return self.across * (self.card_width + _GAP) - _GAP

    def row_heights(self, counts: Sequence[int]) -> list[int]:
        fullest = (max(counts[start : start + self.across]) for start in range(0, len(counts), self.across))
        frame = 2 * _PADDING + self.headed * _HEADING - _TILE_GAP
        return [frame + math.ceil(count / self.columns) * (self.side + _CAPTION + _TILE_GAP) for count in fullest]

    def awkwardness(self, counts: Sequence[int]) -> float:
        """Grows with the empty space, and with the distance from a shape that suits a screen."""
        height = sum(self.row_heights(counts)) + _GAP * math.ceil(len(counts) / self.across)
        return math.log(self.width * height) + 0.4 * math.log(self.width / height / _ASPECT) ** 2


def tile_side(count: int, detail: int | None) -> int:
    """The side of a tile in pixels, for `count` images whose longest side, if known, is `detail`."""
    if count > 400:
        return 64
    return 96 if count > 100 or (detail is not None and detail <= 64) else 176


def thumbnail(image: Image.Image, side: int) -> Image.Image:
    """Scale an image to fit a square. Tiny ones keep their pixels crisp."""
    scale = side / max(image.size)
    size = (max(1, round(image.width * scale)), max(1, round(image.height * scale)))
    return image.resize(size, Image.Resampling.NEAREST if scale > 4 else Image.Resampling.LANCZOS)


def contact_sheet(groups: Mapping[str, Sequence[Tile]], side: int, title: str, subtitle: str) -> Image.Image:
    """Draw non-empty groups of tiles, in order. A single group with an empty name gets no heading."""
    counts = [len(tiles) for tiles in groups.values()]
    grids = (
        _Grid(side, columns, across, headed=any(groups))
        for columns in range(1, min(max(counts), 64) + 1)
        for across in range(1, min(len(counts), 64) + 1)
    )
    grid = min(grids, key=lambda grid: grid.awkwardness(counts))
    heights = grid.row_heights(counts)
    width = max(grid.width, math.ceil(_font(15).getlength(_drawable(subtitle))))
    sheet = Image.new("RGB", (width + 2 * _MARGIN, _HEADER + sum(heights) + _GAP * (len(heights) - 1) + 2 * _MARGIN))
    sheet.paste(_PAGE, (0, 0, *sheet.size))
    _write(sheet, (_MARGIN, _MARGIN), title, width, _font(26, bold=True), _INK)
    _write(sheet, (_MARGIN, _MARGIN + 40), subtitle, width, _font(15), _FAINT)
    for number, (name, tiles) in enumerate(groups.items()):
        row, column = divmod(number, grid.across)
        corner = (_MARGIN + column * (grid.card_width + _GAP), _MARGIN + _HEADER + sum(heights[:row]) + row * _GAP)
        sheet.paste(_card(name, tiles, grid, heights[row]), corner)
    return sheet


def _card(name: str, tiles: Sequence[Tile], grid: _Grid, height: int) -> Image.Image:
    card = Image.new("RGB", (grid.card_width, height), _PAGE)
    ImageDraw.Draw(card).rounded_rectangle((0, 0, card.width - 1, height - 1), 8, fill=_CARD, outline=_EDGE)
    room = card.width - 2 * _PADDING
    size = next((size for size in range(15, 11, -1) if _font(size, bold=True).getlength(_drawable(name)) <= room), 12)
    _write(card, (_PADDING, _PADDING), name, room, _font(size, bold=True), _INK)
    for number, tile in enumerate(tiles):
        row, column = divmod(number, grid.columns)
        left = _PADDING + column * (grid.side + _TILE_GAP)
        top = _PADDING + grid.headed * _HEADING + row * (grid.side + _CAPTION + _TILE_GAP)
        card.paste(_PAGE, (left, top, left + grid.side, top + grid.side))
        card.paste(tile.image, (left + (grid.side - tile.image.width) // 2, top + (grid.side - tile.image.height) // 2))
        _write(card, (left, top + grid.side + 5), tile.caption, grid.side, _font(12), _FAINT)
    return card


def _write(image: Image.Image, corner: tuple[int, int], text: str, width: int, font: Font, colour: str) -> None:
    """Write one line. If it is too wide it loses its middle, since file names tend to differ at their ends."""
    line = text = _drawable(text)
    keep = len(text) // 2
    while keep > 0 and font.getlength(line) > width:
        line = f"{text[:keep]}…{text[-keep:]}"
        keep -= 1
    ImageDraw.Draw(image).text(corner, line, font=font, fill=colour)


def _drawable(text: str) -> str:
    text = "".join(letter if letter.isprintable() else "?" for letter in text)
    if _system_font(bold=False):
        return unicodedata.normalize("NFC", text)
    return "".join(letter for letter in unicodedata.normalize("NFD", text) if not unicodedata.combining(letter))


@cache
def _system_font(*, bold: bool) -> ImageFont.FreeTypeFont | None:
    for name in _FONTS[bold] + _FONTS[False]:
        with suppress(OSError, ImportError):
            return ImageFont.truetype(name)
    return None


@cache
def _font(size: int, *, bold: bool = False) -> Font:
    font = _system_font(bold=bold)
    return font.font_variant(size=size) if font else ImageFont.load_default(size)
