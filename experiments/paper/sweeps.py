"""Running the four methods on each point of a figure's panels."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from torchfantom import Knapsack, Selection, density_greedy, fantom, greedy, maximize

Record = dict[str, Any]
Selections = dict[str, Selection]  # by the method's name

QUICK_TIME_LIMITS = (0.15, 0.5, 2.0, None)  # seconds


@dataclass(frozen=True)
class Problem:
    """One point of a sweep. Each of the paper's problems has a single knapsack, given by `costs` and `budget`."""

    objective: Any
    limits: Sequence[Any]
    costs: np.ndarray  # [items]
    budget: float
    candidates: np.ndarray | None = None  # [items], bool


@dataclass(frozen=True)
class Panel:
    """One plot: the setting `varied` runs over `values`, and the others stay as in `fixed`."""

    figure: str
    title: str
    varied: str
    values: Sequence[float]
    fixed: Mapping[str, Any]

    def ends(self) -> "Panel":
        return replace(self, values=(self.values[0], self.values[-1]))


class Sweeper:
    """Solves the problems that `build` makes from settings. A point that two panels share is solved once."""

    def __init__(self, build: Callable[..., Problem], seed: int, quick: bool) -> None:
        self._build = build
        self._solved: dict[frozenset[tuple[str, Any]], tuple[Selections, np.ndarray]] = {}
        self._methods: dict[str, Callable[..., Selection]] = {
            "Greedy": greedy,
            "Density Greedy": density_greedy,
            "FANTOM": partial(fantom, seed=seed),
            "maximize": partial(_maximize_briefly if quick else maximize, seed=seed),
        }

    def solve(self, **settings: Any) -> Selections:
        return self._solve(settings)[0]

    def _solve(self, settings: Mapping[str, Any]) -> tuple[Selections, np.ndarray]:
        """Each method's answer, and the costs of all items."""
        key = frozenset(settings.items())
        if key not in self._solved:
            problem = self._build(**settings)
            constraints = [*problem.limits, Knapsack(problem.costs, problem.budget)]
            selections = {
                name: method(problem.objective, constraints, candidates=problem.candidates)
                for name, method in self._methods.items()
            }
            self._solved[key] = selections, problem.costs
        return self._solved[key]

    def sweep(self, panel: Panel) -> Record:
        """Solve every point of `panel`, printing each as it comes, and return the numbers."""
        print(f"\nFig. {panel.figure}: {panel.title}")
        print(_row(panel.varied, *self._methods, "upper bound"))
        points = []
        for value in panel.values:
            settings = {**panel.fixed, panel.varied: value}
            selections, costs = self._solve(settings)
            bound = selections["maximize"].upper_bound
            methods = {name: _numbers(selection, costs) for name, selection in selections.items()}
            points.append({"settings": settings, "upper_bound": bound, "methods": methods})
            values = [*(selection.value for selection in selections.values()), bound]
            print(
                _row(f"{value:g}", *("none" if number is None else f"{number:,.1f}" for number in values)), flush=True
            )
        return {"figure": panel.figure, "title": panel.title, "varied": panel.varied, "points": points}


def _maximize_briefly(*arguments: Any, **options: Any) -> Selection:
    """`maximize` under the shortest time limit that yields a bound. A busy machine needs longer."""
    for time_limit in QUICK_TIME_LIMITS:
        selection = maximize(*arguments, time_limit=time_limit, **options)
        if selection.upper_bound is not None:
            break
    return selection


def _numbers(selection: Selection, costs: np.ndarray) -> Record:
    return {
        "value": selection.value,
        "size": len(selection.indices),
        "cost": float(costs[selection.indices.tolist()].sum(dtype=np.float64)),
        "guarantee": selection.guarantee,
        "queries": selection.queries,
        "seconds": round(selection.seconds, 3),
    }


def _row(*cells: str) -> str:
    return "".join(cell.rjust(16) for cell in cells)
