"""Which engine runs: the one whose estimated time is less, unless TORCHFANTOM_ENGINE names one."""

import math
import os
from typing import NamedTuple

import torch

from torchfantom.rules.system import System
from torchfantom.runtime.cold import is_plain
from torchfantom.runtime.effort import Costs

_ENGINES = ("auto", "lazy", "sweep")


class _Speeds(NamedTuple):
    """In the CPU's element operations. The GPU's are orders of magnitude from data sheets, and not measurements."""

    summand: float  # of a gain, in the sweep
    gain: float  # its masks, score and argmax
    step: float  # the calls of one step, for a simple term; a rule takes twice as many
    round: float  # of the lazy engine, likewise
    lazy_summand: float


_SPEEDS = {"cpu": _Speeds(3.0, 50.0, 2e5, 3e5, 2.0), "cuda": _Speeds(0.02, 0.1, 2e5, 8e5, 0.02)}
_LAZY_START, _LAZY_GAIN = 1.5e6, 400  # setting up its queues, and each gain's way through them
_LAZY_PASSES = 4  # over all items, in one run
_HEAVY_STEPS = 30  # a step that takes as long as so many light ones


class Job(NamedTuple):
    costs: Costs
    system: System
    items: int
    steps: int
    lanes: int
    problems: int = 1  # that share each call of the sweep


def forced() -> str | None:
    choice = os.environ.get("TORCHFANTOM_ENGINE") or "auto"
    if choice not in _ENGINES:
        raise ValueError(f"TORCHFANTOM_ENGINE is {choice!r}. Set it to 'auto', 'lazy' or 'sweep'.")
    return None if choice == "auto" else choice


def prefers_sweep(job: Job, lazy_extra: float = 0.0) -> bool:
    """`lazy_extra` is further work for each problem, which only the lazy engine would have."""
    if choice := forced():
        return choice == "sweep"
    costs, speeds = job.costs, _SPEEDS[job.system.device.type]
    # Lanes are shared until they part, and those with high thresholds soon end.
    gains = min(job.steps, _LAZY_PASSES) * job.items * math.sqrt(job.lanes)
    rounds = job.steps * speeds.round * costs.calls
    lazy = _LAZY_START + rounds + gains * (speeds.lazy_summand * costs.gain + _LAZY_GAIN)
    return is_plain() or sweep_work(job) < lazy + lazy_extra


def sweep_work(job: Job) -> float:
    """For each problem."""
    costs, speeds = job.costs, _SPEEDS[job.system.device.type]
    calls = speeds.step * (1 + costs.calls + 2 * job.system.masked_rules) / job.problems
    return job.steps * (calls + job.lanes * job.items * (speeds.summand * costs.gain + speeds.gain))


def is_heavy(costs: Costs, gains: int, device: torch.device) -> bool:
    """Whether a step with so many gains takes far longer than a look at which lanes are done."""
    speeds = _SPEEDS[device.type]
    return gains * (speeds.summand * costs.gain + speeds.gain) > _HEAVY_STEPS * speeds.step
