"""Draw a contact sheet: one card per category, one captioned tile per image."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from PIL import Image, ImageDraw

from torchfantom.vision.lettering import Pen

_PAGE, _CARD, _EDGE, _INK, _FAINT = "#f3f4f6", "#ffffff", "#dcdfe4", "#1b2230", "#667085"
_MARGIN, _GAP, _PADDING, _TILE_GAP = 32, 16, 14, 8
_HEADER, _HEADING, _LINE = 80, 30, 16
_CAPTION = 2 * _LINE + 6
_ASPECT = 2.0
_NOTE, _SHORT_NOTE = "stands for {:,}", "for {:,}"
_TITLE_PEN, _SUBTITLE_PEN = Pen(26, _INK, bold=True), Pen(15, _FAINT)
_HEADING_PENS = [Pen(size, _INK, bold=True) for size in (15, 14, 13, 12)]
_CAPTION_PEN, _NOTE_PEN = Pen(12, _FAINT), Pen(12, _INK)


@dataclass(frozen=True)
class Tile:
    """An image, already scaled by `thumbnail`, its name, and how many items it stands for."""

    image: Image.Image
    caption: str
    count: int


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
    width = max(grid.width, math.ceil(_SUBTITLE_PEN.width(subtitle)))
    sheet = Image.new("RGB", (width + 2 * _MARGIN, _HEADER + sum(heights) + _GAP * (len(heights) - 1) + 2 * _MARGIN))
    sheet.paste(_PAGE, (0, 0, *sheet.size))
    _TITLE_PEN.write(sheet, (_MARGIN, _MARGIN), title, width)
    _SUBTITLE_PEN.write(sheet, (_MARGIN, _MARGIN + 40), subtitle, width)
    largest = max(tile.count for tiles in groups.values() for tile in tiles)
    note = _NOTE if _NOTE_PEN.width(_NOTE.format(largest)) <= side else _SHORT_NOTE
    for number, (name, tiles) in enumerate(groups.items()):
        row, column = divmod(number, grid.across)
        corner = (_MARGIN + column * (grid.card_width + _GAP), _MARGIN + _HEADER + sum(heights[:row]) + row * _GAP)
        sheet.paste(_card(name, tiles, grid, heights[row], note), corner)
    return sheet


def _card(name: str, tiles: Sequence[Tile], grid: _Grid, height: int, note: str) -> Image.Image:
    card = Image.new("RGB", (grid.card_width, height), _PAGE)
    ImageDraw.Draw(card).rounded_rectangle((0, 0, card.width - 1, height - 1), 8, fill=_CARD, outline=_EDGE)
    room = card.width - 2 * _PADDING
    pen = next((pen for pen in _HEADING_PENS if pen.width(name) <= room), _HEADING_PENS[-1])
    pen.write(card, (_PADDING, _PADDING), name, room)
    for number, tile in enumerate(tiles):
        row, column = divmod(number, grid.columns)
        left = _PADDING + column * (grid.side + _TILE_GAP)
        top = _PADDING + grid.headed * _HEADING + row * (grid.side + _CAPTION + _TILE_GAP)
        card.paste(_PAGE, (left, top, left + grid.side, top + grid.side))
        card.paste(tile.image, (left + (grid.side - tile.image.width) // 2, top + (grid.side - tile.image.height) // 2))
        below = top + grid.side + 4
        _CAPTION_PEN.write(card, (left, below), tile.caption, grid.side)
        _NOTE_PEN.write(card, (left, below + _LINE), note.format(tile.count), grid.side)
    return card
