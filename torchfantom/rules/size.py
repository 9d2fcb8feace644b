"""A limit on the number of items. No solver has to track it, since each is told the `largest_set`."""

import numpy as np

from torchfantom.rules.contract import Rule


class Size(Rule):
    def __init__(self, most: int, least: int = 0, *, is_strict: bool = True) -> None:
        self.most = most
        self.least = least
        self.is_strict = is_strict
        self.name = f"Cardinality({most}, at_least={least})" if least else f"Cardinality({most})"

    def violation(self, items: np.ndarray) -> str | None:
        return f"its {len(items)} items exceed Cardinality({self.most})" if len(items) > self.most else None

    def only(self, items: np.ndarray, n: int) -> Rule:
        return self

    def lowered(self, items: np.ndarray) -> Rule:
        return Size(self.most, min(self.least, len(items)), is_strict=self.is_strict)

    def largest_set(self, base: np.ndarray, items: np.ndarray, most: int) -> int:
        return min(most, max(self.most - len(base), 0))
