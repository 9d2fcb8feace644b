"""Reading text files by line and as tables of numbers, always knowing which line a value came from.

This is the one place that deals with encodings, line endings, blank lines, titles and `#` comments.
"""

import codecs
import csv
import io
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import chain, islice

import numpy as np
from archives import DAMAGE, FETCH_AGAIN, File

BLOCK_LINES = 1 << 16
FIX_LINE = "correct the line, or download the file again if it is cut short"

# UTF-32's little-endian mark begins with UTF-16's, so it has to be tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_UNDECODED = re.compile("[\udc80-\udcff]+")
_NOT_TEXT = re.compile("[\0\udc80-\udcff]")
_OTHER_SCRIPT = 4  # bytes in a row; Western languages have only an accent here and there
_WORDS = re.compile(r'(?![\s"]*(?:[-+#<]|(?:nan|na|inf|null|none)\b)).*[^\W\d_]{2}', re.IGNORECASE)
_TITLE_LINES = 5
# A spreadsheet writes an empty row as separators alone.
_FILLER = ' \t\r\n\xa0\x1a\ufeff,;"'
# What a spreadsheet writes for a cell that failed, or for one too narrow among other numbers, is no comment.
_FAILED_CELL = r'#(?:N/[AD]|NV|[¡¿]?[A-ZÀ-Ý][A-ZÀ-Ý0-9/_]*[!?])(?=[\s,;|"]|$)'
_NARROW_CELL = r'#{2,}(?=[\s,;|"]+[0-9][-0-9.\s,;|"]*$)'
_BEFORE_COMMENT = re.compile(rf'(?:[^#"]+|"[^"]*"?|{_FAILED_CELL}|{_NARROW_CELL})*')
_DECIMAL = re.compile(r"(?<![\w.])[0-9]+(?:\.[0-9]*)?(?:[eE][-+]?[0-9]{1,2})?(?![\w.])")
_ROUNDED_FROM = 10**11  # where spreadsheets begin to drop digits
_ID_DIGITS = 18  # fits int64


@dataclass(frozen=True)
class Header:
    """Where a CSV file's header is, and its column names in the form that `_column_key` gives them."""

    line: int
    delimiter: str
    columns: list[str]

    def position(self, name: str) -> int:
        return self.columns.index(_column_key(name))


def quote(text: str) -> str:
    """A piece of a file, short enough for an error message."""
    text = text.strip()
    return repr(text if len(text) <= 50 else text[:47] + "...")


def all_lines(file: File) -> Iterator[tuple[int, str]]:
    """Every line with its number, counted from 1."""
    for first, block in _blocks(file):
        yield from enumerate(block, first)


def content_lines(file: File, after: int = 0) -> Iterator[tuple[int, str]]:
    """The numbered lines past line `after` that are neither blank nor comments."""
    return ((number, line) for number, line in all_lines(file) if number > after and has_content(line))


def title_end(file: File) -> int:
    """The last line of the words above a file of numbers, such as a title or the columns' names, or 0."""
    end = 0
    for number, line in islice(content_lines(file), _TITLE_LINES + 1):
        if not _is_title(uncommented(line)):
            return end
        end = number
    return 0


def _is_title(line: str) -> bool:
    """Whether it has words, and is neither markup nor a row in which a number is damaged or missing."""
    cells = re.split("[\t,;]", line)
    return bool(_WORDS.match(line)) and all(as_id(cell.strip(_FILLER)) is None for cell in cells)


def has_content(line: str) -> bool:
    return bool(uncommented(line.lstrip(_FILLER)))


def uncommented(line: str) -> str:
    """The line up to its comment."""
    found = _BEFORE_COMMENT.match(line)
    return found[0] if found else ""


def as_id(text: str) -> int | None:
    """The whole number in `7`, `7.0`, `7E+00`, or `7e+05` as R writes a round one. `1.2e+05` may have lost digits."""
    if not _DECIMAL.fullmatch(text):
        return None
    number = Decimal(text)
    _, digits, exponent = number.as_tuple()
    has_every_digit = int(exponent) <= 0 or (len(digits) == 1 and number < _ROUNDED_FROM)
    return int(number) if has_every_digit and number < 10**_ID_DIGITS and number == int(number) else None


def csv_rows(file: File, header: Header) -> Iterator[tuple[int, str, list[str]]]:
    """The number, the first line and the trimmed fields of each row past the header. Quotes may hold line breaks."""
    lines = islice(all_lines(file), header.line, None)
    for number, line in lines:
        if has_content(line):
            # The reader takes further lines only while a quote is open.
            row = (text.strip(" \n") + "\n" for _, text in chain([(number, line)], lines))
            try:
                fields = next(csv.reader(row, delimiter=header.delimiter, skipinitialspace=True, strict=True))
            except csv.Error:
                raise file.error(number, f"the quotes in {quote(line)} do not pair up", FIX_LINE) from None
            yield number, line, [field.strip() for field in fields]


def read_header(file: File, names: Sequence[str]) -> Header:
    """The header of a CSV file that has the columns `names`, in any order and case, and perhaps others."""
    top = list(islice(content_lines(file), 5))
    for number, line in top:
        delimiter = max(",;\t|", key=line.count)
        columns = [_column_key(field) for field in line.split(delimiter)]
        if all(_column_key(name) in columns for name in names):
            return Header(number, delimiter, columns)
    number, found = (top[0][0], quote(top[0][1])) if top else (1, "an empty file")
    raise file.error(
        number, f"expected a header with {', '.join(names)}, found {found}", "check that this is the right file"
    )


def numeric_blocks(
    file: File, row: np.dtype, expected: str, *, delimiter: str | None = None, after: int = 0
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The lines past line `after` as blocks of (line numbers, records of the structured type `row`).

    A `delimiter` of None stands for white space, commas or semicolons. `expected` describes a line, for errors.
    """
    for first, block in _blocks(file):
        skipped = max(after + 1 - first, 0)
        numbers, lines = np.arange(first + skipped, first + len(block)), block[skipped:]
        records = None if "#" in "".join(lines) else _parse(lines, row, delimiter)
        if records is None:
            kept = [position for position, line in enumerate(lines) if has_content(line)]
            if not kept:
                continue
            numbers, lines = numbers[kept], [_tidy(lines[position], delimiter) for position in kept]
            records = _parse(lines, row, delimiter)
            if records is None:
                bad = int(numbers[_first_unparsable(lines, row, delimiter)])
                raise file.error(bad, f"expected {expected}, found {quote(block[bad - first])}", FIX_LINE)
        yield numbers, records


def _blocks(file: File) -> Iterator[tuple[int, list[str]]]:
    """The decoded lines in blocks, each with the number of its first line."""
    first = 1
    block: list[str] = []
    try:
        with file.open() as stream:
            start = stream.peek(4)
            encoding = next((name for mark, name in _MARKS.items() if start.startswith(mark)), "utf-8-sig")
            text = io.TextIOWrapper(stream, encoding=encoding, errors="surrogateescape")
            while True:
                block = []
                block.extend(islice(text, BLOCK_LINES))  # keeps what was read before a failure, for the line number
                if not block:
                    return
                yield first, _as_text(file, first, block)
                first += len(block)
    except (*DAMAGE, UnicodeDecodeError) as error:
        raise file.error(first + len(block), f"the file is cut short or damaged ({error})", FETCH_AGAIN) from None


def _as_text(file: File, first: int, block: list[str]) -> list[str]:
    """The lines, with bytes that are not UTF-8 read as Windows writes Western languages."""
    joined = "".join(block)
    if (joined.isascii() and "\0" not in joined) or not _NOT_TEXT.search(joined):
        return block
    decoded = [_UNDECODED.sub(lambda found: _western(found[0]), line) for line in block]
    for number, line in enumerate(decoded, first):
        if found := _NOT_TEXT.search(line):
            cause = f"byte 0x{ord(found.group()) & 0xFF:02x} is neither UTF-8 nor Windows-1252 text"
            raise file.error(number, cause, "check that this is the right file, and save it as UTF-8")
    return decoded


def _western(undecoded: str) -> str:
    if len(undecoded) >= _OTHER_SCRIPT:
        return undecoded
    return undecoded.encode(errors="surrogateescape").decode("cp1252", "surrogateescape")


def _column_key(name: str) -> str:
    return re.sub(r"[\W_]", "", name).lower()


def _tidy(line: str, delimiter: str | None) -> str:
    """Undo what spreadsheets do to numbers. A comma that does not separate fields is a decimal mark."""
    line = uncommented(line)
    if delimiter is None:
        line = re.sub("[,;]", " ", line)
    else:
        line = (line if delimiter == "," else line.replace(",", ".")).replace(f'{delimiter} "', f'{delimiter}"')
    return _DECIMAL.sub(lambda found: found[0] if (whole := as_id(found[0])) is None else str(whole), line)


def _parse(lines: list[str], row: np.dtype, delimiter: str | None) -> np.ndarray | None:
    """One record for each of `lines`, or None. NumPy lets an open quote swallow later lines, or end with the input."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # older NumPy only warns when it rounds a fraction into an integer column
        try:
            records = np.loadtxt(lines, dtype=row, delimiter=delimiter, quotechar='"', comments=None, ndmin=1)
        except (ValueError, Warning):
            return None
    return records if len(records) == len(lines) and lines[-1].count('"') % 2 == 0 else None


def _first_unparsable(lines: list[str], row: np.dtype, delimiter: str | None) -> int:
    return next((position for position, line in enumerate(lines) if _parse([line], row, delimiter) is None), 0)
