"""What the tensor loop knows of the lanes that are not done.

A step passes over all that is held here. So of a large pool a lane holds only its front: the items of highest score.
It may pick from them for as long as their best beats the runner-up, which is the best item that was left out.
"""

from typing import NamedTuple

import numpy as np
import torch

from torchfantom.engine.problem import Pool
from torchfantom.engine.runs import FREE, Runs
from torchfantom.runtime.device import upload


class Live(NamedTuple):
    """The first axis of each is the lane."""

    lanes: torch.Tensor  # [lanes]: their numbers, by which the term and the rules know them
    sizes: torch.Tensor  # [lanes]
    bounds: torch.Tensor  # [lanes, front] float64; −∞ for an item that is chosen, banned or not a candidate
    refreshed_at: torch.Tensor  # [lanes, front]: the size of the set when each bound was computed
    refused: torch.Tensor  # [lanes, front]: whether the rules then failed to confirm the item
    # What `Runs` says of them, `[lanes, front]`. `None` is plain greedy's.
    least_gains: torch.Tensor | None  # threshold · cost
    scales: torch.Tensor | None  # cost^exponent
    charges: torch.Tensor | None  # price · cost
    ranks: torch.Tensor | None  # above 0 for scripted items, the first highest
    # `None` if the front is the whole pool.
    places: torch.Tensor | None = None  # [lanes, front], ascending
    runner_up: torch.Tensor | None = None  # [lanes, 3]: its score and place, and the phase in which it had that score

    @staticmethod
    def at_the_start(pool: Pool, runs: Runs) -> "Live":
        device, kinds = pool.problem.term.device, runs.kinds
        problems = upload(runs.problems[kinds], device)
        costs = upload(pool.costs, device)
        costs = costs if len(costs) == 1 else costs[problems]

        def for_lanes(numbers: np.ndarray) -> torch.Tensor | None:
            return upload(numbers, device)[:, None] if pool.problem.knapsacks and numbers.any() else None

        def ranks_of(table: np.ndarray) -> torch.Tensor:
            """`[lanes, pool]`: from the length of a row down for the places in it, and 0 for the others."""
            places = upload(table[kinds] + 1, device)  # the padding goes to a spare column
            order = torch.arange(table.shape[1], 0, -1, dtype=torch.float64, device=device).expand_as(places)
            return order.new_zeros(len(kinds), 1 + len(pool.items)).scatter_reduce_(1, places, order, "amax")[:, 1:]

        bounds = upload(pool.first_gains, device)[problems]
        if runs.banned.size:
            bounds.masked_fill_(ranks_of(runs.banned) > 0, -torch.inf)
        thresholds, exponents, prices = map(for_lanes, (runs.thresholds, runs.exponents[kinds], runs.prices[kinds]))
        return Live(
            lanes=torch.arange(len(kinds), device=device),
            sizes=torch.zeros_like(problems),
            bounds=bounds,
            refreshed_at=torch.full_like(bounds, -1, dtype=torch.int32),
            refused=torch.zeros_like(bounds, dtype=torch.bool),
            least_gains=None if thresholds is None else thresholds * costs,
            scales=None if exponents is None else costs.clamp(min=FREE) ** exponents,
            charges=None if prices is None else prices * costs,
            ranks=ranks_of(runs.scripts) if runs.scripts.size else None,
        )

    def only(self, kept: torch.Tensor) -> "Live":
        return Live._make(None if part is None else part[kept] for part in self)

    def followed_by(self, others: "Live") -> "Live":
        pairs = zip(self, others, strict=True)
        return Live._make(None if own is None or more is None else torch.cat([own, more]) for own, more in pairs)

    def places_of(self, positions: torch.Tensor) -> torch.Tensor:
        """In the pool, for positions `[lanes, width]` in the fronts."""
        return positions if self.places is None else self.places.gather(1, positions)

    def may_pick(self, score: torch.Tensor, place: torch.Tensor, phase: torch.Tensor) -> torch.Tensor:
        """Bool `[lanes]`: whether the best of each front is the best of the pool."""
        if self.runner_up is None:
            return score > -torch.inf
        other_score, other_place, other_phase = self.runner_up.T
        beats_it = (score > other_score) | ((score == other_score) & (place < other_place))
        return beats_it & (phase == other_phase) & (score > -torch.inf)

    def front(self, scores: torch.Tensor, phase: torch.Tensor, size: int) -> "Live":
        """Of lanes that hold the whole pool, the items of the `size` highest `scores`. Among equals, the first."""
        least = scores.topk(size, sorted=False).values.amin(1, keepdim=True)
        is_above, is_tied = scores > least, scores == least
        room = size - is_above.sum(1, keepdim=True, dtype=torch.int32)
        is_kept = is_above | (is_tied & (is_tied.cumsum(1, dtype=torch.int32) <= room))
        counts = torch.arange(1, size + 1, dtype=torch.int32, device=scores.device).repeat(len(scores), 1)
        places = torch.searchsorted(is_kept.cumsum(1, dtype=torch.int32), counts)
        runner_up = torch.stack([*scores.masked_fill(is_kept, -torch.inf).max(1), phase], 1)
        narrowed = Live._make(part if part is None or part.ndim == 1 else part.gather(1, places) for part in self)
        return narrowed._replace(places=places, runner_up=runner_up)

    def take_in(self, part: "Live") -> None:
        """Write what some lanes have learned into these, which are all lanes with the whole pool."""
        where = part.lanes if part.places is None else (part.lanes[:, None], part.places)
        self.sizes[part.lanes] = part.sizes
        self.bounds[where] = part.bounds
        self.refreshed_at[where] = part.refreshed_at
        self.refused[where] = part.refused
