"""The best few of many numbers."""

import numpy as np


def top(values: np.ndarray, count: int) -> np.ndarray:
    """The positions of the `count` largest values, largest first."""
    positions = np.argpartition(-values, count)[:count] if count < len(values) else np.arange(len(values))
    return positions[np.argsort(-values[positions], kind="stable")]
