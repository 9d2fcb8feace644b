"""A limit on the number of items."""

from typing import Any

from torchfantom.constraints.base import Constraint
from torchfantom.inputs.scalars import as_count, as_flag
from torchfantom.rules.size import Size


class Cardinality(Constraint):
    """From `at_least` to `k` items: at_least ≤ |S| ≤ k.

    `at_least=k` asks for exactly k, even if some of them gain nothing or do harm. With `strict=False`, an `at_least`
    above the number of candidates falls to that number.

    >>> Cardinality(2).addable([[True, False, False], [True, True, False]]).tolist()
    [[False, True, True], [False, False, False]]
    """

    _rule: Size

    def __init__(self, k: int, *, at_least: int = 0, strict: bool = True) -> None:
        k, at_least = as_count(k, "k"), as_count(at_least, "at_least")
        if at_least > k:
            raise ValueError(f"at_least is {at_least}, which is above the limit k={k}. Lower at_least, or raise k.")
        self._rule = Size(k, at_least, is_strict=as_flag(strict, "strict"))

    def _checked_arguments(self) -> dict[str, Any]:
        return {"k": self._rule.most, "at_least": self._rule.least, "strict": self._rule.is_strict}
