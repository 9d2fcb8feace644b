"""Past the n x n matrix: rows on demand, nearest neighbours, millions of items, and several ranks.

Runs on CIFAR-10 if it is at hand, and on generated data otherwise; the millions are always generated.
"""

from collections.abc import Sequence

from benchmarks import data, large, ranks
from benchmarks.options import Sections, measure, parse
from paper.datasets import run


def main(argv: Sequence[str] | None = None) -> None:
    options = parse(__doc__, ("exact", "neighbors", "million", "largest", "table", "duplicates", "distributed"), argv)
    folder, quick = options.data, options.quick
    n, k, counts, worlds = (600, 20, [50], [2]) if quick else (50_000, 500, [30, 100, 300, 1000], [2, 4])
    shapes = [(3000, 64, 100)] if quick else [(10**5, 64, 1000), (10**6, 64, 1000)]  # items, features, picks
    largest = [] if quick else [(10**7, 64, 1000), (200_000, 512, 20_000)]
    items = data.embeddings(folder, min(n, 10_000))
    source = data.embeddings(folder, n, "train").name
    sections: Sections = {
        "exact": (
            f"Exact greedy at the default memory budget ({source})",
            lambda: [large.alone(large.exact_greedy, folder, n, k)],
        ),
        "neighbors": (
            f"Faster routes to {k} of {n} items ({source})",
            lambda: large.choice_of_neighbors(folder, n, k, counts),
        ),
        "million": (
            "approximate=True on generated items, with group limits and a budget",
            lambda: (large.alone(large.many_items, *shape) for shape in shapes),
        ),
        "largest": (
            "The same, at the largest sizes",
            lambda: (large.alone(large.many_items, *shape) for shape in largest),
        ),
        "table": (
            "torchfantom summarize on a Parquet file of generated embeddings",
            lambda: (large.alone(large.summarized_table, rows, 384, 20) for rows, _, _ in shapes),
        ),
        "duplicates": (
            "deduplicate on generated rows, a fifth of them near-copies",
            lambda: (large.alone(large.near_copies, count, features) for count, features, _ in shapes),
        ),
        "distributed": ("Eq. 4, 3 per class and a budget, on Gloo", lambda: ranks.against_ranks(items, worlds)),
    }
    measure("scale", items.name, sections, options)


if __name__ == "__main__":
    run(main)
