"""Time, queries and peak memory of the solvers, beside apricot, submodlib, FasterPAM, OneBatchPAM and pyversity.

Runs on every device present. It uses CIFAR-10 if it is at hand, and generated data otherwise.
Run it on an idle machine. The tables of separate runs with --only add up in one file, from which the plots are drawn.
"""

from collections.abc import Sequence
from functools import cache
from itertools import chain, islice

from benchmarks import coresets, data, machine, medoids, peers, quality, reranking, sweeps, traffic
from benchmarks.options import Sections, measure, parse
from paper.datasets import run
from sklearn.datasets import load_digits

TABLES = (
    "kernel",
    "features",
    "medoids",
    "sampled",
    "certificates",
    "coresets",
    "n",
    "k",
    "thresholds",
    "p",
    "batching",
    "small",
    "rerank",
    "fallback",
    "bandwidth",
    "busy",
    "traffic",
)


def main(argv: Sequence[str] | None = None) -> None:
    options = parse(__doc__, TABLES, argv)
    n, k, repeats, points = (300, 10, 1, 1) if options.quick else (10_000, 100, 5, None)
    few, items = min(repeats, 3), data.embeddings(options.data, n)
    queries = reranking.Queries.of(items, 10 * k)
    shapes = [(n, k)] if options.quick else [(n, k), (5 * n, k // 10), (5 * n, k), (5 * n, 5 * k)]
    digits = load_digits()
    kernel = cache(lambda: data.kernel(options.data, n))
    sections: Sections = {
        "kernel": (
            f"Greedy on a precomputed {n} x {n} kernel, construction and checks included",
            lambda: (
                row
                for size in [k, 10 * k][:points]
                for row in peers.race("facility location", peers.on_a_kernel(kernel()), size, repeats)
            ),
        ),
        "features": (
            f"Greedy from the raw features of {n} items",
            lambda: (
                row
                for name, contest in peers.on_features(items.features).items()
                for row in peers.race(name, contest, k, repeats)
            ),
        ),
        "medoids": (
            f"maximize for the medoids of {n} items, beside FasterPAM",
            lambda: medoids.beside_fasterpam(items, [5, 10, 100, 1000, 2000][:points], few),
        ),
        "sampled": (
            "Medoids with approximate=True, given OneBatchPAM's time and half of it",
            lambda: medoids.beside_onebatchpam(data.embeddings(options.data, 5 * n, "train"), shapes, few),
        ),
        "certificates": (
            f"The share of the optimum that maximize proves, for {k // 2} of {n // 2} items",
            lambda: islice(quality.certificates(items.first(n // 2), k // 2), points),
        ),
        "coresets": (
            "Held-out accuracy after training on a coreset",
            lambda: chain(
                coresets.accuracies("digits", digits.data, digits.target, 10, 2 * repeats),
                coresets.accuracies(items.name, items.features, items.labels, k // 10, repeats),
            ),
        ),
        "n": (
            "Eq. 4, 3 per class and a budget, against n",
            lambda: sweeps.against_n(items, [n // 4, n // 2, n][:points], few),
        ),
        "k": (
            "Eq. 4 under a size limit, against k",
            lambda: sweeps.against_k(items, [k // 10, k, 10 * k][:points], few),
        ),
        "thresholds": (
            "FANTOM against its thresholds",
            lambda: sweeps.against_thresholds(items, [1, 0.3, 0.1, 0.03][:points], few),
        ),
        "p": ("FANTOM against p", lambda: sweeps.against_p(items, [1, 2, 4][:points], few)),
        "batching": (
            "All thresholds at once, and one at a time",
            lambda: sweeps.batched_against_sequential(items, 0.1, few),
        ),
        "small": ("10 of 200 items", lambda: sweeps.small_problems(items, repeats**2)),
        "rerank": (f"10 of 200 items for each of {10 * k} queries", lambda: reranking.rerank(queries, repeats)),
        "fallback": (
            f"Facility location on {n // 2} items, without the compiled kernels",
            lambda: machine.without_kernels(items.first(n // 2), k),
        ),
        "bandwidth": ("The gains kernel against memory bandwidth", lambda: machine.bandwidth(kernel(), repeats**2)),
        "busy": ("With half of the cores taken", lambda: machine.busy_core(kernel(), items, queries, repeats)),
        "traffic": ("What each pick would ask of a GPU", lambda: traffic.traffic(items.first(n // 5), k)),
    }
    measure("timing", items.name, sections, options)


if __name__ == "__main__":
    run(main)
