"""`maximize` on 171 public benchmark instances in fifteen families, beside their published values.

FOLDER has a subfolder for each family, with the files as they were published. datasets/README.md says where to get
them. A gap is in percent of the published value, and a set that beats that value has a gap of 0.
"""

import argparse
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import fmean
from typing import Any

from benchmarks.measure import Row, Tables
from benchmarks.options import finish
from instances.catalogue import FAMILIES, Instance, locate
from paper.datasets import note, run
from paper.options import add_out

import torchfantom as tf

PATIENT = {"effort": math.inf, "time_limit": 10}
REACHED = 0.001  # percent; some values were published with few digits
SET_GAP = "set's gap (%)"  # how far the set found falls short of the published value
BOUND_GAP = "bound's gap (%)"  # how far the bound lies beyond it
_DECIMALS = 5  # of a gap; the rest is rounding


def solve(instance: Instance, **options: Any) -> Row:
    problem = instance.problem()
    result = tf.maximize(problem.objective, problem.constraints, **options)
    found = problem.measure(result.value)
    bound = problem.measure(math.inf if result.upper_bound is None else result.upper_bound)

    def percent_better(value: float) -> float:
        """By how much `value` beats the published one. For a cost, lower is better."""
        return math.copysign(100 / instance.value, problem.factor) * (value - instance.value)

    if percent_better(bound) < -REACHED:
        note(f"{instance.file}: the bound excludes the published value. If this is the right file, please report that.")
    return {
        "instance": instance.name,
        "published": f"{instance.value:.10g}",
        "found": f"{found:.10g}",
        SET_GAP: max(0.0, round(-percent_better(found), _DECIMALS)),
        BOUND_GAP: round(percent_better(bound), _DECIMALS),
        "seconds": result.seconds,
    }


def summary(tables: dict[str, list[Row]]) -> Iterator[Row]:
    """A row for each family that has been measured, in this run or an earlier one."""
    for family, facts in FAMILIES.items():
        if rows := tables.get(family):
            reached = sum(row[SET_GAP] <= REACHED for row in rows)
            means = {key: fmean(row[key] for row in rows) for key in (SET_GAP, BOUND_GAP, "seconds")}
            yield {"family": facts["title"], "reached": f"{reached} of {len(rows)}"} | means


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    add = parser.add_argument
    add("folder", type=Path, metavar="FOLDER", help="the folder with the instances")
    add("--families", nargs="+", choices=FAMILIES, default=FAMILIES, metavar="NAME", help=", ".join(FAMILIES))
    add("--patient", action="store_true", help="effort=math.inf and time_limit=10, which takes up to half an hour")
    add_out(parser)
    options = parser.parse_args(argv)

    located = {family: locate(options.folder, family) for family in options.families}
    tables = Tables(options.out, "published-patient" if options.patient else "published", "public instances")
    settings = PATIENT if options.patient else {}
    for family, instances in located.items():
        tables.add(family, FAMILIES[family]["title"], (solve(instance, **settings) for instance in instances))
    tables.add("families", f"Means, and how many are within {REACHED}%", summary(tables.record["tables"]))
    finish(tables)


if __name__ == "__main__":
    run(main)
