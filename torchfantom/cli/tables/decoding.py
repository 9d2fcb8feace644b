"""The lines of a text file, in whatever encoding it was saved."""

import codecs
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from torchfantom.cli.tables.table import MAX_CELL_LETTERS, TOO_LONG
from torchfantom.runtime.extras import import_extra
from torchfantom.runtime.notices import warn

# UTF-32's little-endian mark begins with UTF-16's, so it has to be tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_UNMARKED_UTF16 = {re.compile(rb"([^\0]\0){2}"): "utf-16-le", re.compile(rb"(\0[^\0]){2}"): "utf-16-be"}
_WORKBOOKS = (b"PK\3\4", b"\xd0\xcf\x11\xe0")
_BLOCK_BYTES = 2**20
_REMEDY = "Save it as UTF-8"


def find_encoding(path: Path) -> str:
    """What the file declares, or else UTF-8, or else a code page that is named in a warning."""
    with path.open("rb") as file:
        start = file.peek()
        if start.startswith(_WORKBOOKS):
            raise ValueError(f"{path} is a workbook or an archive, whatever its name. Save the table in it as CSV.")
        marked = [name for mark, name in _MARKS.items() if start.startswith(mark)]
        marked += [name for pattern, name in _UNMARKED_UTF16.items() if pattern.match(start)]
        if marked:
            return marked[0]
        for block in iter(lambda: file.read(_BLOCK_BYTES) + file.readline(MAX_CELL_LETTERS), b""):
            try:
                codecs.utf_8_decode(block)
            except UnicodeDecodeError:
                return _code_page(path, block)
            if not block.isascii() or b"\n" not in block:  # `lines` refuses a later stray byte, and an endless line
                break
    return "utf-8"


def lines(path: Path, encoding: str) -> Iterator[str]:
    """Each with a plain line feed, whichever line ends the file has."""
    with path.open(encoding=encoding, errors="surrogateescape") as file:
        number = 0
        try:
            for number, line in enumerate(iter(partial(file.readline, MAX_CELL_LETTERS + 1), ""), 1):
                if len(line) > MAX_CELL_LETTERS:
                    raise ValueError(f"{path}, line {number} {TOO_LONG}. Shorten it, or split it into several rows.")
                if not line.isascii():
                    line.encode()  # fails on the bytes that were not decoded
                yield line
        except UnicodeError:
            raise ValueError(f"{path}, line {number or 1}: not all of it is {encoding} text. {_REMEDY}.") from None


def _code_page(path: Path, sample: bytes) -> str:
    as_utf8 = sample.decode(errors="replace")
    failures = as_utf8.count("\ufffd")
    if len(re.findall("[^\0-\x7f]", as_utf8)) > 3 * failures:  # mostly UTF-8, so damaged
        return "utf-8"
    # Western languages have an accent here and there. Other scripts have whole words of such bytes.
    encoding = "cp1252"
    if re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", sample):
        guess = import_extra("charset_normalizer", "text", f"the encoding of {path}").from_bytes(sample).best()
        if guess is None:
            raise ValueError(f"{path} is not text in any encoding that is known. {_REMEDY}.")
        encoding = guess.encoding
    warn(f"{path} is not UTF-8, and was read as {encoding}. {_REMEDY} if its letters come out wrong.")
    return encoding
