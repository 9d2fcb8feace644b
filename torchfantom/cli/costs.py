"""What each item costs, in the units of `--budget`."""

import numpy as np

from torchfantom.cli.arguments import FILE_SIZE, PIXEL_VARIANCE, UsageError
from torchfantom.cli.sources import Source
from torchfantom.vision.pictures import pixel_variance


def check_cost(source: Source, name: str) -> None:
    """Raise unless the source can supply this cost. Nothing is decoded, so a mistake shows at once."""
    available = set(source.columns)
    if source.has_pictures:
        available.add(PIXEL_VARIANCE)
    if source.files is not None:
        available.add(FILE_SIZE)
    if name not in available:
        remedy = f"Choose --cost from: {', '.join(sorted(available))}"
        if not available:
            remedy = "Save an .npz with an array of one cost per item, and give its name as --cost"
        raise UsageError(f"--budget needs the cost {name!r}, which {source.path} does not have. {remedy}.")
    if name in source.columns:
        column = source.columns[name]
        bad = np.flatnonzero(~(np.isfinite(column) & (column >= 0)))
        if len(bad):
            raise ValueError(
                f"--cost {name}: {len(bad)} values are negative, NaN or infinite, first in row {bad[0]}. Fix the array."
            )


def item_costs(source: Source, name: str) -> np.ndarray:
    """Return `[items]`: pixel variance as a share of the largest, file size in bytes, or an array as it is."""
    if name in source.columns:
        costs = source.columns[name]
    elif name == FILE_SIZE:
        costs = np.array([(source.path / file).stat().st_size for file in source.files or ()])
    else:
        costs = np.array([pixel_variance(source.picture(row)) for row in range(len(source))])
    if name == PIXEL_VARIANCE and source.table is None:
        return costs.astype(float) / (float(costs.max()) or 1.0)
    # A knapsack's tolerance follows the precision of its costs, so float32 stays float32.
    return costs if costs.dtype == np.float32 else costs.astype(float)
