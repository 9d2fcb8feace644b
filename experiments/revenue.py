"""Revenue maximization on the top 5,000 communities of YouTube: the paper's Fig. 1e to 1h.

The objective is Eq. 5 for ten products, with weights α evenly spaced from 0.8 to 1.3. An item offers one product to
one user. There are at most m offers per community, u per user and x per product, at a total cost of at most c.
Our reading of what the paper leaves open:

Cost: the "normalized sum" of a user's edge weights, d, is that sum divided by the largest such sum. Every offer to
the user costs 1 − exp(−0.2 d), so the best-connected user costs 0.18.

Community: users belong to many communities, yet the paper's limit is a partition matroid. A user counts against the
first community that lists them in SNAP's file.

For Fig. 1g the paper's text gives m = 5 and its caption m = 3. We follow the text, since with m = 3 no user could
get more than three offers, and the sweep over u would be flat from there on.
"""

from collections.abc import Sequence

import numpy as np
from paper.datasets import Arrays, run, youtube
from paper.options import find_data, make_parser, parse
from paper.results import Report
from paper.sweeps import Panel, Problem, Sweeper

from torchfantom import GroupLimits, Revenue

PRODUCT_WEIGHTS = np.linspace(0.8, 1.3, 10)
USUAL = {"budget": 0.2, "per_community": 5, "per_user": 3, "per_product": 50}
PANELS = [
    Panel("1e", "m = 5, u = 3, x = 50", "budget", (0.05, 0.1, 0.15, 0.2), USUAL),
    Panel("1f", "c = 0.1, u = 3, x = 50", "per_community", (1, 2, 3, 4, 5), USUAL | {"budget": 0.1}),
    Panel("1g", "c = 0.2, m = 5, x = 50", "per_user", (1, 2, 3, 4, 5), USUAL),
    Panel("1h", "c = 0.2, m = 5, u = 3", "per_product", (20, 40, 60, 80, 100), USUAL),
]
AXIS_LABELS = {
    "budget": "budget c",
    "per_community": "offers per community m",
    "per_user": "offers per user u",
    "per_product": "offers per product x",
}
QUICK_USERS = 50


def generate() -> Arrays:
    """A graph with a few hubs, in communities of ten."""
    generator = np.random.default_rng(0)
    users = generator.permutation(QUICK_USERS)
    followers = np.repeat(np.arange(1, QUICK_USERS), 2)
    followed = (followers * generator.random(len(followers)) ** 3).astype(int)
    return youtube.convert(list(users.reshape(-1, 10)), np.column_stack([followers, followed]))


def main(argv: Sequence[str] | None = None) -> None:
    options = parse(make_parser(__doc__), argv)
    found = find_data(options, "youtube", youtube.load)
    data = found or generate()
    kept = slice(QUICK_USERS if options.quick else None)
    adjacency = youtube.adjacency(data)[kept, kept]
    users = adjacency.shape[0]

    objective = Revenue(adjacency, product_weights=PRODUCT_WEIGHTS, device=options.device)
    product, user = np.indices((len(PRODUCT_WEIGHTS), users)).reshape(2, -1)  # of each item
    community, costs = data["community"][user], data["costs"][user]

    def build(budget: float, per_community: int, per_user: int, per_product: int) -> Problem:
        limits = [GroupLimits(community, per_community), GroupLimits(user, per_user), GroupLimits(product, per_product)]
        return Problem(objective, limits, costs, budget)

    source = "YouTube" if found else "generated data"
    report = Report("revenue", options, f"{source}: {users:,} users, {adjacency.nnz // 2:,} edges", generated=not found)
    report.save(report.sweep(Sweeper(build, options.seed, options.quick), PANELS), AXIS_LABELS)


if __name__ == "__main__":
    run(main)
