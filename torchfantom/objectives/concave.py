"""The concave function of `FeatureBased` and `Revenue`."""

import math
from functools import partial

import torch

from torchfantom.kernels.summands import LOG1P, SQRT, ConcaveFunction
from torchfantom.terms.concave.term import Curve

_NAMED = {"sqrt": Curve(SQRT, torch.sqrt), "log1p": Curve(LOG1P, torch.log1p)}
_DECADES, _POINTS = 6, 256  # of the grid
_NOISE = 1e-7  # of the largest value
_FORMS = "Pass 'sqrt', 'log1p', or an increasing concave function that maps a tensor to a tensor elementwise."


def as_curve(concave: str | ConcaveFunction, largest: float, device: torch.device) -> Curve:
    """A user's function is checked on a grid from 0 to `largest`."""
    if isinstance(concave, str) and concave in _NAMED:
        return _NAMED[concave]
    if not callable(concave):
        raise ValueError(f"concave={concave!r} is unknown. {_FORMS}")

    function = partial(_on_a_copy, concave)  # unlike a closure, this can be pickled
    top = math.log10(largest or 1.0)
    points = torch.logspace(top - _DECADES, top, _POINTS, dtype=torch.float64, device=device)
    points = torch.nn.functional.pad(points, (1, 0))
    try:
        values = function(points).double().reshape(points.shape)
    except (TypeError, ValueError, RuntimeError) as error:
        raise ValueError(f"concave failed on a tensor ({error}). {_FORMS}") from error
    if not values.isfinite().all():
        raise ValueError(f"concave is NaN or infinite at {float(points[~values.isfinite()][0]):g}. {_FORMS}")
    noise = _NOISE * values.abs().max()
    share = (points[1:-1] - points[:-2]) / (points[2:] - points[:-2])
    if (values[1:-1] < torch.lerp(values[:-2], values[2:], share) - noise).any():
        raise ValueError(f"concave is not concave between 0 and {largest:g}, so f would not be submodular. {_FORMS}")
    if (values.diff() < -noise).any():
        raise ValueError(f"concave decreases between 0 and {largest:g}. {_FORMS}")
    return Curve(function, function)


def _on_a_copy(concave: ConcaveFunction, points: torch.Tensor) -> torch.Tensor:
    return torch.as_tensor(concave(points.clone()), device=points.device)
