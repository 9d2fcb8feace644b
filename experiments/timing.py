"""Time, queries and peak memory of the solvers, beside apricot and submodlib, on every device present.

Runs on CIFAR-10 if it is at hand, and on generated data otherwise. Run it on an idle machine.
"""

import argparse
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from pathlib import Path

from benchmarks import data, machine, peers, sweeps
from benchmarks.measure import Row, Tables
from paper_datasets import DataError, run

TABLES = ("kernel", "features", "n", "k", "thresholds", "p", "batching", "small", "bandwidth", "busy", "syncs")


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--data", type=Path, metavar="DIR", help="has cifar10/ (default: $TORCHFANTOM_DATA, then ./data)"
    )
    parser.add_argument("--out", type=Path, default=Path("out"), metavar="DIR", help="where timing.json goes")
    parser.add_argument("--quick", action="store_true", help="tiny sizes: shows that it runs, not how fast")
    parser.add_argument("--only", nargs="+", choices=TABLES, default=TABLES, metavar="TABLE", help=", ".join(TABLES))
    options = parser.parse_args(argv)
    if options.data and not (options.data / "cifar10").is_dir():
        raise DataError(f"{options.data}: has no cifar10 folder; leave --data out to run on generated data")
    n, k, repeats, points = (300, 10, 1, 1) if options.quick else (10_000, 100, 5, None)
    few, items = min(repeats, 3), data.embeddings(options.data, n)
    kernel = cache(lambda: data.kernel(options.data, n))
    sections: dict[str, tuple[str, Callable[[], Iterable[Row]]]] = {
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
        "bandwidth": ("The gains kernel against memory bandwidth", lambda: machine.bandwidth(kernel(), repeats**2)),
        "busy": ("With half of the cores taken", lambda: machine.busy_core(kernel(), items, repeats)),
        "syncs": ("Host synchronisations on the plain torch path", lambda: machine.synchronisations(items, k)),
    }
    tables = Tables(options.out, "timing-quick" if options.quick else "timing", items.name)
    for name in options.only:
        title, measure = sections[name]
        tables.add(name, title, measure())
    print(f"\nwrote {tables.path}")


if __name__ == "__main__":
    run(main)
