"""Selection from data that is spread over the ranks of torch.distributed."""

import torch.distributed as dist

from torchfantom.algorithms.selection import CostSelection, Selection
from torchfantom.constraints.base import Constraints
from torchfantom.distributed.leader import lead
from torchfantom.distributed.link import Link
from torchfantom.distributed.shard import Options, Shard
from torchfantom.distributed.star import Star
from torchfantom.inputs.types import Items
from torchfantom.objectives.base import Objective, as_term
from torchfantom.runtime.device import upload
from torchfantom.runtime.threads import own_threads

__all__ = ["maximize"]


@own_threads
def maximize(
    objective: Objective,
    constraints: Constraints = (),
    *,
    group: dist.ProcessGroup | None = None,
    epsilon: float = 0.1,
    seed: int = 0,
    time_limit: float | None = None,
    bound: bool = True,
    effort: float = 1.0,
    gap: float | None = None,
    approximate: bool = False,
    candidates: Items | None = None,
    include: Items | None = None,
    progress: bool | None = None,
) -> Selection:
    """`torchfantom.maximize` over the shards of all ranks. Call it on every rank of the group.

    Ranks solve their own shards and send their winners to the first rank, which chooses among them with gains summed
    over all ranks. Every rank returns the same `Selection`, whose indices count through the shards in rank order. Its
    `guarantee` and `upper_bound` are `None`: none is proven for the whole problem. Bad input on one rank, or a rank
    that dies, raises on all.

    Args:
        objective: a `FacilityLocation`, `Medoids`, `GraphCut` or `FeatureBased` of this rank's rows. The metric is
            "cosine", "dot", "jaccard", or "rbf" with a bandwidth. `neighbors` speeds up the local round; the final
            one uses the full similarity. The ranks' `targets` are joined, unless they are the same on all.
        constraints: this rank's labels, costs and rows, with the limits, minimums and budgets of the whole answer.
        group: the process group, by default all processes.
        bound: whether each rank's local search is guided by a bound on its own shard.
        approximate: whether a large shard's facility location is searched on samples, as in `torchfantom.maximize`.
            One that would take minutes to solve exactly always is. The final round is exact.
        candidates, include: indices into this rank's shard.
        gap: must be `None`, since there is no bound to measure it against.
        epsilon, seed, time_limit, effort, progress: as for `torchfantom.maximize`.

    Example, under `torchrun`::

        if torch.cuda.is_available():  # or every rank of a machine would use its first GPU
            torch.cuda.set_device(int(os.environ["LOCAL_RANK"]))
        torch.distributed.init_process_group()
        result = maximize(FacilityLocation(my_rows), [GroupLimits(my_labels, 3), Knapsack(my_costs, 2.5)])
    """
    star = Star(Link(group))
    options = Options(epsilon, seed, time_limit, bound, effort, gap, approximate, candidates, include, progress)
    shard = Shard(objective, constraints, options, star.rank)
    fields = star.run(shard, lambda: lead(star, shard))
    kind = CostSelection if as_term(objective).is_cost else Selection
    return kind(**fields | {name: upload(fields[name], objective.device) for name in ("indices", "gains")})
