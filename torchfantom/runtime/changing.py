"""Objects that are never changed once built, and so are copied instead."""

import copy
from typing import Self


class Changeable:
    def changed(self, **attributes: object) -> Self:
        """A shallow copy that differs in these attributes."""
        other = copy.copy(self)
        vars(other).update(attributes)
        return other
