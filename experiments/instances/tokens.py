"""A text file as a stream of numbers, which is how nearly all benchmark formats are defined."""

import math
import re

import numpy as np
from paper.datasets import DataError, File, all_lines

_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")


def text_of(file: File) -> str:
    return "".join(line for _, line in all_lines(file))


def malformed(file: File, cause: str) -> DataError:
    return DataError(f"{file}: {cause}; check that this is the right file, and that it is whole")


class Tokens:
    """The numbers of a file, or of a part of its text, in order. Line breaks and the words between them are skipped."""

    def __init__(self, file: File, text: str | None = None) -> None:
        self._file = file
        self._unread = np.array(_NUMBER.findall(text_of(file) if text is None else text), float)

    def __len__(self) -> int:
        return len(self._unread)

    def array(self, *shape: int) -> np.ndarray:
        size = math.prod(shape)
        if size > len(self):
            raise malformed(self._file, f"it ends {size - len(self):,} numbers too soon")
        taken, self._unread = self._unread[:size], self._unread[size:]
        return taken.reshape(shape)

    def count(self) -> int:
        number = self.array(1)[0]
        if number < 0 or not number.is_integer():
            raise malformed(self._file, f"it has {number:g} where a count belongs")
        return int(number)

    def expect(self, number: int) -> None:
        if (found := self.count()) != number:
            raise malformed(self._file, f"it has {found} where {number} belongs")

    def indices(self, numbers: np.ndarray, n: int, *, first: int = 1) -> np.ndarray:
        """Positions from 0, for `numbers` that count n things from `first`."""
        positions = numbers - first
        if len(strays := numbers[~np.isin(positions, np.arange(n))]):
            raise malformed(self._file, f"it has {strays[0]:g} where a number from {first} to {first + n - 1} belongs")
        return positions.astype(np.int64)

    def finish(self) -> None:
        if len(self):
            raise malformed(self._file, f"{len(self):,} numbers are left over at its end")
