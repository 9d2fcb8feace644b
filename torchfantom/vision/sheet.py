"""Draw a contact sheet: one card per category, one captioned tile per image."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from PIL import Image, ImageDraw

from torchfantom.vision.lettering import Pen

_PAGE = "#f3f4f6"
_CARD = "#ffffff"
_EDGE = "#dcdfe4"
_INK = "#1b2230"
_FAINT = "#667085"
_MARGIN = 32
_GAP = 16
_PADDING = 14
_TILE_GAP = 8
_HEADER = 80
_HEADING = 30
_LINE = 16
_CAPTION = 2 * _LINE + 6
_SUBTITLE_TOP = 40
_CAPTION_GAP = 4
_CORNER_RADIUS = 8
_ASPECT = 2.0
_ASPECT_WEIGHT = 0.4  # against the sheet's area
_MOST_ACROSS = 64  # tiles in a card, and cards in a sheet
_SMALL_TILE = 64
_MEDIUM_TILE = 96
_LARGE_TILE = 176
_MOST_MEDIUM_TILES = 400
_MOST_LARGE_TILES = 100
_CRISP_SCALE = 4  # an image that is enlarged more keeps its pixels square
_NOTE = "stands for {:,}"
_SHORT_NOTE = "for {:,}"
_TITLE_PEN = Pen(26, _INK, bold=True)
_SUBTITLE_PEN = Pen(15, _FAINT)
_HEADING_PENS = [Pen(size, _INK, bold=True) for size in (15, 14, 13, 12)]
_CAPTION_PEN = Pen(12, _FAINT)
_NOTE_PEN = Pen(12, _INK)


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
        return math.log(self.width * height) + _ASPECT_WEIGHT * math.log(self.width / height / _ASPECT) ** 2


def tile_side(count: int, detail: int | None) -> int:
    """The side of a tile in pixels, for `count` images whose longest side, if known, is `detail`."""
    if count > _MOST_MEDIUM_TILES:
        return _SMALL_TILE
    are_tiny = detail is not None and detail <= _SMALL_TILE
    return _MEDIUM_TILE if count > _MOST_LARGE_TILES or are_tiny else _LARGE_TILE


def thumbnail(image: Image.Image, side: int) -> Image.Image:
    """Scale an image to fit a square. Tiny ones keep their pixels crisp."""
    scale = side / max(image.size)
    size = (max(1, round(image.width * scale)), max(1, round(image.height * scale)))
    return image.resize(size, Image.Resampling.NEAREST if scale > _CRISP_SCALE else Image.Resampling.LANCZOS)


def contact_sheet(groups: Mapping[str, Sequence[Tile]], side: int, title: str, subtitle: str) -> Image.Image:
    """Draw non-empty groups of tiles, in order. A single group with an empty name gets no heading."""
    counts = [len(tiles) for tiles in groups.values()]
    grids = (
        _Grid(side, columns, across, headed=any(groups))
        for columns in range(1, min(max(counts), _MOST_ACROSS) + 1)
        for across in range(1, min(len(counts), _MOST_ACROSS) + 1)
    )
    grid = min(grids, key=lambda grid: grid.awkwardness(counts))
    heights = grid.row_heights(counts)
    width = max(grid.width, math.ceil(_SUBTITLE_PEN.width(subtitle)))
    height = _HEADER + sum(heights) + _GAP * (len(heights) - 1)
    sheet = Image.new("RGB", (width + 2 * _MARGIN, height + 2 * _MARGIN), _PAGE)
    _TITLE_PEN.write(sheet, (_MARGIN, _MARGIN), title, width)
    _SUBTITLE_PEN.write(sheet, (_MARGIN, _MARGIN + _SUBTITLE_TOP), subtitle, width)
    largest = max(tile.count for tiles in groups.values() for tile in tiles)
    note = _NOTE if _NOTE_PEN.width(_NOTE.format(largest)) <= side else _SHORT_NOTE
    for number, (name, tiles) in enumerate(groups.items()):
        row, column = divmod(number, grid.across)
        corner = (_MARGIN + column * (grid.card_width + _GAP), _MARGIN + _HEADER + sum(heights[:row]) + row * _GAP)
        sheet.paste(_card(name, tiles, grid, heights[row], note), corner)
    return sheet


def _card(name: str, tiles: Sequence[Tile], grid: _Grid, height: int, note: str) -> Image.Image:
    card = Image.new("RGB", (grid.card_width, height), _PAGE)
    ImageDraw.Draw(card).rounded_rectangle(
        (0, 0, card.width - 1, height - 1), _CORNER_RADIUS, fill=_CARD, outline=_EDGE
    )
    room = card.width - 2 * _PADDING
    pen = next((pen for pen in _HEADING_PENS if pen.width(name) <= room), _HEADING_PENS[-1])
    pen.write(card, (_PADDING, _PADDING), name, room)
    for number, tile in enumerate(tiles):
        row, column = divmod(number, grid.columns)
        left = _PADDING + column * (grid.side + _TILE_GAP)
        top = _PADDING + grid.headed * _HEADING + row * (grid.side + _CAPTION + _TILE_GAP)
        card.paste(_PAGE, (left, top, left + grid.side, top + grid.side))
        card.paste(tile.image, (left + (grid.side - tile.image.width) // 2, top + (grid.side - tile.image.height) // 2))
        below = top + grid.side + _CAPTION_GAP
        _CAPTION_PEN.write(card, (left, below), tile.caption, grid.side)
        _NOTE_PEN.write(card, (left, below + _LINE), note.format(tile.count), grid.side)
    return card
