"""What `batch.maximize` adds to the greedy solvers: more ways to weigh costs, and a local search made of sweeps."""

from functools import partial

import numpy as np
import torch

from torchfantom.batch.answers import Answers
from torchfantom.batch.arguments import PADDING
from torchfantom.batch.chunks import Chunk
from torchfantom.engine.sweep import Plan
from torchfantom.runtime.device import upload
from torchfantom.runtime.effort import SECOND

_EXPONENTS = (1.0, 0.75, 0.5, 0.25)
_PRICES = (1.0, 0.7, 0.5, 0.3, 0.2, 0.1, 0.03, 0.01)  # of the best set's worth, for all of the budgets
_MOST_ROUNDS = 20
_MOST_LEFT_OUT = 32  # members of a set, in one round
_ROUNDINGS = 16  # of a gain: a smaller improvement is none
_SEARCH_ALONE = SECOND / 20  # the least that `maximize` takes for one problem, for each round here


def can_improve(answers: Answers) -> bool:
    """Whether sweeps are quicker than `maximize` on each problem by itself."""
    return answers.chunks.suits(answers.batch.rows, _search_lanes(answers), _SEARCH_ALONE)


def improve(answers: Answers) -> None:
    chunks, rows = answers.chunks, answers.batch.rows
    if len(answers.batch.system.budgets):
        chunks.run(partial(_weigh_costs, answers), rows, len(_EXPONENTS) + len(_PRICES))
    for number in range(_MOST_ROUNDS):
        before = answers.values.clone()
        chunks.run(partial(_refill, answers, number), rows, _search_lanes(answers))
        rows = np.flatnonzero((answers.values > before).numpy(force=True))
        if not len(rows):
            break


def _search_lanes(answers: Answers) -> int:
    return min(answers.chunks.most, _MOST_LEFT_OUT) * (2 if len(answers.batch.system.budgets) else 1)


def _weigh_costs(answers: Answers, chunk: Chunk) -> None:
    exponents = upload(np.r_[_EXPONENTS, np.zeros(len(_PRICES))], chunk.device)[:, None]
    shares = upload(np.r_[np.zeros(len(_EXPONENTS)), _PRICES], chunk.device)[:, None]
    worth = answers.gains[upload(chunk.rows, chunk.device)].sum(1).abs()[:, None, None]
    costs = chunk.relative_cost
    plan = Plan(chunk.closed, scales=Plan.scales_of(costs, exponents), charges=worth * shares * costs)
    answers.offer(chunk, chunk.follow(plan, len(shares)), _margin(answers, chunk))


def _refill(answers: Answers, number: int, chunk: Chunk) -> None:
    """Each lane leaves one member out, and fills up greedily: by gain, and under budgets also by gain per cost."""
    picks = answers.picks[upload(chunk.rows, chunk.device)]  # [problems, most]
    width, lanes, left_out = chunk.closed.shape[2], _search_lanes(answers), min(chunk.most, _MOST_LEFT_OUT)
    members = picks.masked_fill(picks == PADDING, width)[:, None]  # padding goes to a spare column
    order = torch.arange(chunk.most, 0, -1, dtype=torch.float64, device=chunk.device)
    ranks = order.new_zeros(len(picks), 1, width + 1).scatter_(2, members, order.expand_as(members))
    lane = torch.arange(lanes, device=chunk.device)
    leaving = members[:, 0, (number * left_out + lane % left_out) % chunk.most, None]  # [problems, lanes, 1]
    plan = Plan(chunk.closed | (torch.arange(width, device=chunk.device) == leaving), ranks=ranks[:, :, :width])
    if lanes > left_out:
        plan = plan._replace(scales=Plan.scales_of(chunk.relative_cost, (lane >= left_out).double()[:, None]))
    answers.offer(chunk, chunk.follow(plan, lanes), _margin(answers, chunk))


def _margin(answers: Answers, chunk: Chunk) -> torch.Tensor:
    sizes = answers.gains[upload(chunk.rows, chunk.device)].abs().sum(1)
    return _ROUNDINGS * torch.finfo(chunk.batch.term.dtype).eps * sizes
