"""The user's own function of a mask."""

from torchfantom.inputs.scalars import as_count, as_flag
from torchfantom.objectives.base import Builtin
from torchfantom.runtime.device import DeviceLike, is_placed, resolve_device
from torchfantom.terms.user.set_function import MaskFunction, UserFunction


class SetFunction(Builtin):
    """Any submodular function, written as a function of masks. `check_submodular` tests that it is one.

    Each gain costs one evaluation of the whole function. For speed, subclass `Objective` instead.

    Args:
        function: maps a bool tensor `[B, n]`, one set to a row, to finite values `[B]`.
        n: the number of items.
        monotone: promise that no gain is negative, which tightens `upper_bound`.
        nonnegative: promise that no value is negative, without which `guarantee` is `None`.
        device: where the masks are made. By default CUDA if there is one.

    >>> SetFunction(lambda mask: mask.sum(1).double().sqrt(), 10)([1, 3, 5, 7])
    2.0
    """

    def __init__(
        self,
        function: MaskFunction,
        n: int,
        *,
        monotone: bool = False,
        nonnegative: bool = False,
        device: DeviceLike = None,
    ) -> None:
        if not callable(function):
            raise ValueError(f"function is a {type(function).__name__}, not callable. Pass a function of a mask.")
        promises = {"monotone": as_flag(monotone, "monotone"), "nonnegative": as_flag(nonnegative, "nonnegative")}
        n = as_count(n, "n")
        placed = is_placed(device)
        device = resolve_device(device)
        term = UserFunction(function, n, device, **promises)
        super().__init__(term, placed, function=function, n=n, device=device, **promises)
