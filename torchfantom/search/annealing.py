"""The way out of local optima where moves are cheap: simulated annealing, in several chains at once."""

import math
from collections.abc import Sequence

import numpy as np

from torchfantom.runtime.effort import scalar_steps, scalar_work
from torchfantom.runtime.threads import split
from torchfantom.search.compiled_walker import SLICE_STEPS, CompiledWalker
from torchfantom.search.walker import BREADTH

_STAGES = (6, 24)  # the least and the most
_STAGE_STEPS = 20_000  # a shorter stage would take less time than starting it
_COOLING = 10.0  # the first stage's temperature over the last one's
_QUENCH = 0.25  # of the last stage's temperature: one more stage, in which the set comes to rest
_MELTING = 1 / 8  # of the stages, after which a chain forgets the set that it started from
_ADAPTATION = (0.2, 0.01)  # of the soft rules' multipliers, in the first stage and the last
_PRICE_SHARE, _PRICE_FALL = 0.7, 3.0  # of the places' dual prices; it falls to 0 over the last third of the stages
_RELUCTANCE = 4  # a chain gets a thread only for so many times the usual least work, as both threads wait at each stage
_SPARED = 0.9  # of the time left, within which a run ends


def anneal(
    walkers: Sequence[CompiledWalker], items: np.ndarray, temperatures: np.ndarray, allowance: float, slack: float
) -> None:
    """Cool the walkers from their `temperatures`. Under a time limit, stages are cut short so that they do cool."""
    meter = walkers[0].core.problem.meter
    steps = scalar_steps(max(allowance, 0)) / len(walkers)
    stages = int(np.clip(steps / _STAGE_STEPS, *_STAGES))
    slices = max(math.ceil(steps / stages / SLICE_STEPS), 1)
    seconds = meter.seconds_left
    for stage in range(stages):
        progress = stage / (stages - 2)
        cooling = _QUENCH / _COOLING if stage == stages - 1 else _COOLING**-progress
        for walker in walkers:
            walker.walk.adaptation = _ADAPTATION[0] * (_ADAPTATION[1] / _ADAPTATION[0]) ** progress
            walker.walk.price_share = _PRICE_SHARE * min(max(_PRICE_FALL * (1 - progress), 0), 1)
            if stage == math.ceil(_MELTING * stages):
                walker.forget_record()
        for _ in range(slices):
            _advance(walkers, items, cooling * temperatures, steps / stages / slices, slack)
            if meter.seconds_left < seconds * (1 - _SPARED * (stage + 1) / stages):
                meter.hurried = True
                break
        if meter.expired:
            return


def _advance(
    walkers: Sequence[CompiledWalker], items: np.ndarray, temperatures: np.ndarray, steps: float, slack: float
) -> None:
    def work(start: int, stop: int) -> None:
        for chain in range(start, stop):
            walkers[chain].walk.sweep(items, int(steps) + 1, temperatures[chain], BREADTH, slack)

    split(work, len(walkers), int(scalar_work(steps)) // _RELUCTANCE)
    for walker in walkers:
        walker.report()
