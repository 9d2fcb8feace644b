"""The way out of local optima where moves are cheap: simulated annealing, by several walkers at once."""

import math
from collections.abc import Sequence

import numpy as np

from torchfantom.runtime.effort import scalar_steps, scalar_work
from torchfantom.runtime.threads import split
from torchfantom.search.compiled_walker import SLICE_STEPS, CompiledWalker
from torchfantom.search.elite import Elite
from torchfantom.search.walker import BREADTH

_STAGES = (6, 24)  # the least and the most
_STAGE_STEPS = 20_000  # a shorter stage would take less time than starting it
_COOLED = 0.12  # of the first temperature, to which it falls in even steps
_QUENCHED = 0.02  # likewise: one more stage, in which the set comes to rest
_MELTING = 1 / 8  # of the stages, after which a walker forgets the set that it started from
_FROZEN = 0.2  # of the way from a set's turnover at rest to that of a random set
_FAR = 0.004  # of what the best set's items add to it
_ADAPTATION = (0.2, 0.01)  # of the soft rules' multipliers, in the first stage and the last
_PRICE_SHARE, _PRICE_FALL = 0.7, 3.0  # of the places' dual prices; it falls to 0 over the last third of the stages
_RELUCTANCE = 4  # a walker gets a thread only for so many times the usual least work, as all threads wait at each stage
_SPARED = 0.9  # of the time left, within which a run ends


def anneal(
    walkers: Sequence[CompiledWalker], items: np.ndarray, temperatures: np.ndarray, allowance: float, elite: Elite
) -> np.ndarray:
    """Cool the walkers from their `temperatures`, and return those at which they froze.

    Under a time limit, stages are cut short so that they do cool.
    """
    meter = walkers[0].core.problem.meter
    steps = scalar_steps(max(allowance, 0)) / len(walkers)
    stages = int(np.clip(steps / _STAGE_STEPS, *_STAGES))
    slices = max(math.ceil(steps / stages / SLICE_STEPS), 1)
    seconds = meter.seconds_left
    coolings = np.append(np.linspace(1, _COOLED, stages - 1), _QUENCHED)
    sets = [[walker.chosen[items] for walker in walkers]]
    records = []
    for stage, cooling in enumerate(coolings):
        progress = stage / (stages - 2)
        for walker in walkers:
            walker.walk.adaptation = _ADAPTATION[0] * (_ADAPTATION[1] / _ADAPTATION[0]) ** progress
            walker.walk.price_share = _PRICE_SHARE * min(max(_PRICE_FALL * (1 - progress), 0), 1)
            if stage == math.ceil(_MELTING * stages):
                walker.forget_record()
        for _ in range(slices):
            _advance(walkers, items, cooling * temperatures, steps / stages / slices, elite.slack)
            if meter.seconds_left < seconds * (1 - _SPARED * (stage + 1) / stages):
                meter.hurried = True
                break
        sets.append([walker.chosen[items] for walker in walkers])
        records.append([walker.record for walker in walkers])
        if meter.expired:
            break
    fluid = np.maximum(_moving_stages(np.array(sets)), _rising_stages(np.array(records), elite))
    return temperatures * coolings[np.minimum(fluid, stages - 2)]


def _moving_stages(sets: np.ndarray) -> np.ndarray:
    """`[walkers]`: in how many stages much of its set changed. `sets` is bool `[stages + 1, walkers, items]`."""
    turnover, density = (sets[1:] != sets[:-1]).mean(2), sets[-1].mean(1)
    at_rest = turnover[-1]  # items of equal worth keep changing places
    melted = 2 * density * (1 - density)
    return (turnover > at_rest + _FROZEN * np.maximum(melted - at_rest, 0)).sum(0)


def _rising_stages(records: np.ndarray, elite: Elite) -> np.ndarray:
    """`[walkers]`: the stages up to the last in which its record, `[stages, walkers]`, was still far from the end."""
    is_far = records < records[-1] - _FAR * elite.scale
    return (is_far * np.arange(1, len(records) + 1)[:, None]).max(0)


def _advance(
    walkers: Sequence[CompiledWalker], items: np.ndarray, temperatures: np.ndarray, steps: float, slack: float
) -> None:
    def work(start: int, stop: int) -> None:
        for number in range(start, stop):
            walkers[number].walk.sweep(items, int(steps) + 1, temperatures[number], BREADTH, slack)

    split(work, len(walkers), int(scalar_work(steps)) // _RELUCTANCE)
    for walker in walkers:
        walker.report()
