"""Lines that lie above an increasing concave function g, worked out from its values alone.

The secant through two neighbouring points of a fine grid lies above g outside them. Between them, g stays below the
previous secant, so a small lift makes the line hold everywhere. No derivative is needed, and g may have kinks.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

NAMED_ACCURACY = 1e-15  # of NumPy's and torch's own functions
_DECADES, _POINTS_PER_DECADE = 12, 400
_KINK_WIDTH = 2.0  # the length, in positions, of the stretch on which a kink's lines turn from steep to flat


class Line(NamedTuple):
    """g(t) ≤ intercept + slope · t, and from `knee` on g rises no faster than that slope. Each is `[columns]`."""

    intercept: np.ndarray
    slope: np.ndarray
    knee: np.ndarray


class Lines:
    """A line's position is about the logarithm of where it touches g. At −∞ its knee is 0, and it touches there."""

    def __init__(self, function: Callable[[np.ndarray], np.ndarray], top: float, accuracy: float) -> None:
        """g is concave up to `top`, and its computed values are right within `accuracy` of the largest."""
        self.function = function
        points = top * np.logspace(-_DECADES, 0, _DECADES * _POINTS_PER_DECADE)
        self.at_zero, values = float(function(np.zeros(1))[0]), function(points)
        self.noise = accuracy * max(abs(self.at_zero), np.abs(values).max())
        widths = np.diff(points)
        doubt = 2 * self.noise / widths
        steepest = np.maximum(np.diff(values) / widths + doubt, 0)  # no secant's true slope is above this
        left, slopes = points[1:-1], steepest[1:]
        bend = np.maximum(steepest[:-1] - slopes, 0) * widths[1:]
        self.intercepts = values[1:-1] - slopes * left + bend + 2 * doubt[1:] * left + self.noise
        self.slopes, self.knees = slopes, points[2:]
        risen = np.maximum(values[1:-1] - self.at_zero, self.noise or 1)
        elasticity = np.minimum.accumulate((slopes * left / risen).clip(0, 1))  # it falls from 1 to 0 at a kink
        self.logarithms = np.log(left)
        self.positions = self.logarithms + _KINK_WIDTH * (1 - elasticity)

    def position(self, totals: np.ndarray) -> np.ndarray:
        """Of the lines that touch at about these totals."""
        positions, positive = np.full(len(totals), -np.inf), totals > 0
        positions[positive] = np.interp(np.log(totals[positive]), self.logarithms, self.positions)
        return positions

    def at(self, positions: np.ndarray) -> Line:
        """Each is a mixture of two neighbouring lines."""
        line = Line(np.full(len(positions), self.at_zero + self.noise), *np.zeros((2, len(positions))))
        awake = np.flatnonzero(positions > -np.inf)
        place = np.interp(positions[awake], self.positions, np.arange(len(self.positions)))
        lower = np.minimum(place.astype(np.int64), len(self.positions) - 2)
        share = place - lower
        line.intercept[awake] = (1 - share) * self.intercepts[lower] + share * self.intercepts[lower + 1]
        line.slope[awake] = (1 - share) * self.slopes[lower] + share * self.slopes[lower + 1]
        line.knee[awake] = self.knees[lower + 1]
        return line
