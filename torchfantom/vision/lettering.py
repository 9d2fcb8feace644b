"""Write a line of text in any script, taking each letter from a system font that has it."""

import subprocess
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from itertools import groupby

from PIL import Image, ImageDraw, ImageFont

Face = tuple[str, int]  # a font's file, and its position in that file

_BUILT_IN: Face = ("", 0)  # Pillow's own, which has no accented letters
# Fonts that come with Linux, macOS and Windows.
_REGULAR = ("DejaVuSans.ttf", "LiberationSans-Regular.ttf", "Arial.ttf", "arial.ttf")
_BOLD = ("DejaVuSans-Bold.ttf", "LiberationSans-Bold.ttf", "Arial Bold.ttf", "arialbd.ttf")
_EAST_ASIAN = (
    *("NotoSansCJK-Regular.ttc", "Hiragino Sans GB.ttc", "AppleSDGothicNeo.ttc", "Arial Unicode.ttf"),
    *("YuGothM.ttc", "msgothic.ttc", "malgun.ttf", "msyh.ttc"),
)
_NO_LETTER = "\U0010ffff"  # every font draws its empty box for this
_PROBE_SIZE = 16
_FONTCONFIG_SECONDS = 10


@dataclass(frozen=True)
class Pen:
    """A size in pixels, a colour and a weight."""

    size: int
    colour: str
    bold: bool = False

    def width(self, text: str) -> float:
        return sum(font.getlength(run) for font, run in self._runs(text))

    def write(self, image: Image.Image, corner: tuple[float, int], text: str, room: float) -> None:
        """Write one line. If it is too wide it loses its middle, since file names tend to differ at their ends."""
        line = text = unicodedata.normalize("NFC", text)
        keep = len(text) // 2
        while keep > 0 and self.width(line) > room:
            line = f"{text[:keep]}…{text[-keep:]}"
            keep -= 1
        left = corner[0]
        baseline = corner[1] + self.size
        for font, run in self._runs(line):
            ImageDraw.Draw(image).text((left, baseline), run, font=font, fill=self.colour, anchor="ls")
            left += font.getlength(run)

    def _runs(self, text: str) -> Iterator[tuple[ImageFont.FreeTypeFont, str]]:
        letters = (_drawable(letter, self.bold) for letter in unicodedata.normalize("NFC", text))
        for face, run in groupby(letters, key=lambda drawable: drawable[0]):
            yield _font(face, self.size), "".join(letter for _, letter in run)


@cache
def _drawable(letter: str, bold: bool) -> tuple[Face, str]:
    """A font and what to draw with it: the letter, or else the letter without its accents, or else a question mark."""
    unaccented = "".join(part for part in unicodedata.normalize("NFKD", letter) if not unicodedata.combining(part))
    for text in filter(str.isprintable, (letter, unaccented)):
        for face in _faces(text, bold):
            if all(_has(face, part) for part in text):
                return face, text
    return _drawable("?", bold)


def _faces(text: str, bold: bool) -> Iterator[Face]:
    yield from filter(None, map(_installed, _BOLD * bold + _REGULAR + _EAST_ASIAN))
    yield _BUILT_IN
    yield from _from_fontconfig(text)


@cache
def _installed(name: str) -> Face | None:
    with suppress(OSError):
        return str(ImageFont.truetype(name).path), 0
    return None


def _from_fontconfig(text: str) -> list[Face]:
    """The system's own choice for these letters, where it has fontconfig."""
    pattern = f"sans:color=false:charset={' '.join(f'{ord(letter):x}' for letter in text)}"
    with suppress(OSError, ValueError, subprocess.SubprocessError):
        command = ["fc-match", "--format=%{index} %{file}", pattern]
        answer = subprocess.run(command, capture_output=True, text=True, timeout=_FONTCONFIG_SECONDS)
        index, path = answer.stdout.split(maxsplit=1)
        _font((path, int(index)), _PROBE_SIZE)  # a bitmap font may not come in this size
        return [(path, int(index))]
    return []


def _has(face: Face, letter: str) -> bool:
    font = _font(face, _PROBE_SIZE)
    return bytes(font.getmask(letter)) != bytes(font.getmask(_NO_LETTER))


@cache
def _font(face: Face, size: int) -> ImageFont.FreeTypeFont:
    path, index = face
    font = ImageFont.truetype(path, size, index) if path else ImageFont.load_default(size)
    if not isinstance(font, ImageFont.FreeTypeFont):
        raise ImportError("the sheet needs a Pillow that is built with FreeType. Install it with pip install pillow.")
    return font
