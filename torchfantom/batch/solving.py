"""The batched solvers. Each offers its sets to the answers: by sweeps where that is quicker, and else one by one."""

from functools import partial

import numpy as np
import torch

from torchfantom.algorithms.attempt import Attempt
from torchfantom.algorithms.baselines import GREEDY
from torchfantom.algorithms.best_subset import best_among_subsets
from torchfantom.algorithms.fantom import first_threshold, run_fantom, threshold_count
from torchfantom.algorithms.refining import Settings
from torchfantom.batch.answers import Answers
from torchfantom.batch.arguments import PADDING
from torchfantom.batch.chunks import Chunk, Outcome, sum_over
from torchfantom.engine.loop import grow
from torchfantom.engine.problem import Path, Problem
from torchfantom.engine.reranked import rerank_all, reranking_of
from torchfantom.engine.sweep import Plan, Trail
from torchfantom.runtime.device import download, upload

Doubts = dict[int, list[Path]]  # for some rows, the sets that a subset may beat, as positions among the row's items


def solve_greedy(answers: Answers) -> None:
    chunks, rows = answers.chunks, answers.batch.rows
    if not _rerank(answers) and chunks.suits(rows, lanes=1):
        chunks.run(lambda chunk: answers.offer(chunk, chunk.follow(Plan(chunk.closed), 1)), rows, lanes=1)
    answers.offer_one_by_one(answers.lacking(), lambda _, problem: grow(problem.open(), [GREEDY])[0], lanes=1)


def solve_fantom(answers: Answers, epsilon: float, p: int | None, seed: int) -> None:
    batch, doubts = answers.batch, Doubts()
    lanes = threshold_count(epsilon, batch.differences.width) if len(batch.system.budgets) else 1

    def among_subsets(row: int, problem: Problem) -> Path:
        places = batch.differences.places(row)
        paths = [Path(np.searchsorted(places, path.items), path.gains) for path in doubts[row]]
        return best_among_subsets(problem.open(), paths, np.random.default_rng(seed))

    if answers.chunks.suits(batch.rows, lanes):
        answers.chunks.run(partial(_sweep_fantom, answers, doubts, epsilon, p, lanes), batch.rows, lanes)
    answers.offer_one_by_one(np.array(sorted(doubts), np.int64), among_subsets, lanes=1)
    answers.offer_one_by_one(
        answers.lacking(), lambda _, problem: run_fantom(problem.open(), epsilon, p or problem.p, seed)[0], lanes
    )


def solve_alone(answers: Answers, settings: Settings) -> None:
    """`maximize` on each problem by itself."""

    def solve(_: int, problem: Problem) -> Path:
        selection = Attempt(problem, settings).run()
        return Path(selection.indices.numpy(force=True), download(selection.gains))

    answers.offer_one_by_one(answers.batch.rows, solve, lanes=None)


def _rerank(answers: Answers) -> bool:
    """Whether the kernel for short lists has solved all the problems."""
    batch, differences, most = answers.batch, answers.batch.differences, answers.chunks.most
    reranking = reranking_of(batch.term, batch.system, differences.width, most)
    if reranking is None or not most:
        return False
    scores = np.where(differences.allowed, 0.0, -np.inf)
    if differences.scores is not None:
        scores += differences.scores
    found = rerank_all(reranking, batch.limits.items(batch.rows), scores, most, batch.meter)
    if found:
        answers.offer_rows(batch.rows, *found, found[1].sum(1))
    return bool(found)


def _sweep_fantom(answers: Answers, doubts: Doubts, epsilon: float, p: int | None, lanes: int, chunk: Chunk) -> None:
    """Algorithm 3, with the thresholds as lanes."""
    rounds = 1 + (chunk.batch.limits.p(chunk.rows) if p is None else np.full(len(chunk.rows), p))
    alone, single = _best_singletons(chunk)
    plan = Plan(chunk.closed.repeat(1, lanes, 1))
    if len(chunk.batch.system.budgets):
        thresholds = _thresholds(chunk, single.trail.gains[:, :, :1], rounds - 1, epsilon, lanes)
        plan.closed.logical_or_(thresholds.isinf())
        plan = plan._replace(least_gains=thresholds * chunk.relative_cost)
    monotone = chunk.batch.term.monotone and chunk.batch.differences.scores is None
    has_subsets, found = not monotone and chunk.needs is None, []  # as in `best_among_subsets`
    for number in range(rounds.max()):
        plan.closed.logical_or_(upload(rounds <= number, chunk.device)[:, None, None])
        trail, worth, harm = outcome = chunk.follow(plan, plan.closed.shape[1], weighs_harm=has_subsets)
        answers.offer(chunk, outcome)
        if has_subsets:  # none is worth more than its items alone, or than the set without all that its items harm
            most = torch.minimum(sum_over(alone, trail.picks), worth + harm)
            found.append((trail, most.masked_fill_(harm <= 0, -torch.inf)))
        taken = trail.picks != PADDING
        going = taken[:, :, 0].any(0).nonzero()[:, 0]  # a host synchronisation: a run that found nothing is over
        if not len(going):
            break
        plan.closed.scatter_(2, torch.where(taken, trail.picks, trail.picks[:, :, :1].clamp(min=0)), True)
        plan = plan.only(going)
    answers.offer(chunk, single)
    _note_doubts(answers, doubts, chunk, found)


def _best_singletons(chunk: Chunk) -> tuple[torch.Tensor, Outcome]:
    """The items' gains `[problems, 1, items]` over the empty set, and each problem's best item as a lane's outcome."""
    sweep = chunk.start(Plan(chunk.closed), 1)
    alone = sweep.table.gains().double()
    gain, pick = alone.expand_as(chunk.closed).masked_fill(sweep.refused(), 0).max(2, keepdim=True)
    pick, gain, rest = pick.masked_fill(gain <= 0, PADDING), gain.clamp(min=0), (0, chunk.most - 1)
    trail = Trail(torch.nn.functional.pad(pick, rest, value=PADDING), torch.nn.functional.pad(gain, rest))
    worth = gain[:, :, 0]
    if chunk.needs is not None:
        chunk.needs.add(pick.clamp(min=0), gain > 0)
        worth = worth.masked_fill(chunk.needs.short(), -torch.inf)
    return alone, Outcome(trail, worth, torch.zeros_like(worth))


def _thresholds(chunk: Chunk, best: torch.Tensor, p: np.ndarray, epsilon: float, lanes: int) -> torch.Tensor:
    """`[problems, lanes, 1]`. A problem with fewer items has fewer, and then infinite ones."""
    sizes = [len(chunk.batch.differences.places(row)) for row in chunk.rows.tolist()]
    counts = np.array([threshold_count(epsilon, size) for size in sizes])[:, None]
    grid = first_threshold(p)[:, None] * (1 + epsilon) ** np.arange(lanes)
    unused = upload(np.arange(lanes) >= counts, chunk.device)[..., None]
    return (best * upload(grid, chunk.device)[..., None]).masked_fill_(unused, torch.inf)


def _note_doubts(answers: Answers, doubts: Doubts, chunk: Chunk, found: list[tuple[Trail, torch.Tensor]]) -> None:
    """`found` holds each round's sets, and the most that a proper subset of each may be worth."""
    best = answers.values[upload(chunk.rows, chunk.device), None] - chunk.batch.term.empty
    for trail, most in found:
        doubtful = (most > best).nonzero(as_tuple=True)  # a host synchronisation
        problems, picks, gains = (part.numpy(force=True) for part in (doubtful[0], *(part[doubtful] for part in trail)))
        for problem, items, own in zip(problems.tolist(), picks, gains, strict=True):
            known, path = doubts.setdefault(int(chunk.rows[problem]), []), Path(items[items >= 0], own[items >= 0])
            if not any(set(other.items.tolist()) == set(path.items.tolist()) for other in known):
                known.append(path)
