"""A limit on the number of items."""

from torchfantom.constraints.base import Constraint
from torchfantom.inputs.scalars import as_count
from torchfantom.rules.kinds import Size


class Cardinality(Constraint):
    """At most `k` items: |S| ≤ k.

    >>> Cardinality(2).addable([[True, False, False], [True, True, False]]).tolist()
    [[False, True, True], [False, False, False]]
    """

    _rule: Size

    def __init__(self, k: int) -> None:
        self._rule = Size(as_count(k, "k"))

    def __repr__(self) -> str:
        return f"Cardinality({self._rule.most})"
