"""Each family's reader on a tiny file in its format, against brute force on the problem's definition."""

import importlib
import json
import math
from itertools import combinations, product
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

EXPERIMENTS = Path(__file__).resolve().parents[2] / "experiments"
N = 6
SETS = [list(chosen) for size in range(N + 1) for chosen in combinations(range(N), size)]
PAIRS = list(combinations(range(N), 2))
EDGES = [(0, 1), (0, 2), (1, 2), (2, 3), (3, 4), (4, 5), (1, 3), (0, 3)]

random = np.random.default_rng(0)
PROFITS, COSTS, WEIGHTS = random.integers(1, 30, (3, N))
TABLE, LOADS = random.integers(1, 20, (2, 2, N))
LENGTHS = dict(zip(PAIRS, random.integers(1, 50, len(PAIRS)), strict=True))
COVERS = (random.random((N, N)) < 0.3) | np.eye(N, dtype=bool)  # [items, elements]
POINTS = 100 * random.random((N, 2))


def lines(*rows):
    return "".join(" ".join(map(str, np.ravel(row))) + "\n" for row in rows)


def wrapped(*rows):
    """As in OR-Library: a long row goes on in the next line, and every line starts and ends with a space."""
    pieces = (np.ravel(row)[start : start + 4] for row in rows for start in range(0, np.size(row), 4))
    return "".join(f" {line} \n" for line in lines(*pieces).splitlines())


def of_size(size):
    return [chosen for chosen in SETS if len(chosen) == size]


def is_independent(chosen):
    return not set(combinations(chosen, 2)) & set(EDGES)


def assignments():
    jobs = np.arange(N)
    for agents in map(np.array, product(range(2), repeat=N)):
        if all(LOADS[agent, agents == agent].sum() <= 40 for agent in range(2)):
            yield TABLE[agents, jobs].sum()


def pmedian():
    """A path, whose first edge is given again with another length. The last line has no line break."""
    places = np.r_[0, COSTS[1:].cumsum()]
    text = wrapped([N, N, 2], [2, 1, 999], *([i, i + 1, COSTS[i]] for i in range(1, N))).removesuffix("\n")
    return text, {}, min(abs(places[chosen, None] - places).min(0).sum() for chosen in of_size(2))


def tsplib():
    text = (
        f"NAME : a1\nCOMMENT : 6 points\nTYPE : TSP\nDIMENSION : {N}\nEDGE_WEIGHT_TYPE : EUC_2D\nNODE_COORD_SECTION\n"
    )
    text += "".join(f"{i} {x:e} {y:e}\n" for i, (x, y) in enumerate(POINTS, 1)) + "EOF\n"
    costs = (sum(min(int(math.dist(point, POINTS[j])) for j in chosen) for point in POINTS) for chosen in of_size(2))
    return text, {"p": 2}, min(costs)


def ufl():
    sites = ([capacity, f"{fee}."] for capacity, fee in zip(["capacity", 0, 15] * 2, COSTS, strict=True))
    text = wrapped([N, 2], *sites, 7, TABLE[0], 9, TABLE[1])
    return text, {}, min(COSTS[chosen].sum() + TABLE[:, chosen].min(1).sum() for chosen in SETS[1:])


def mkp():
    text = wrapped(2, [1, 1, 0], 5, 5, 5, [N, 2, 0], PROFITS, *LOADS, [30, 25])
    feasible = (chosen for chosen in SETS if (LOADS[:, chosen].sum(1) <= [30, 25]).all())
    return text, {"position": 2}, max(PROFITS[chosen].sum() for chosen in feasible)


def mkp_with_a_problem_that_the_header_omits():
    text, settings, optimum = mkp()
    return text + lines([1, 1, 0], 7, 7, 7), settings, optimum


def gap():
    return wrapped(1, [2, N], *TABLE, *LOADS, [40, 40]), {"position": 1}, max(assignments())


def gapmin():
    return wrapped([2, N], *TABLE, *LOADS, [40, 40]), {}, min(assignments())


def mmkp():
    items = [[f"{profit:.2f}", *loads] for profit, loads in zip(PROFITS, LOADS.T, strict=True)]
    text = "\n" + wrapped([2, 3, 2], [25, 25], 1, *items[:3], 2, *items[3:]) + "-----\n Upper bound\n 99.5\n"
    feasible = ([i, j] for i in range(3) for j in range(3, N) if (LOADS[:, [i, j]].sum(1) <= 25).all())
    return text, {}, max(PROFITS[chosen].sum() for chosen in feasible)


def scp():
    covers = COVERS[:, 1:]
    text = wrapped([N - 1, N], COSTS, *(row for column in covers.T for row in (column.sum(), column.nonzero()[0] + 1)))
    return text, {}, min(COSTS[chosen].sum() for chosen in SETS if covers[chosen].any(0).all())


def dckp():
    text = "\n".join([wrapped([N, len(EDGES), 35]), wrapped(PROFITS), wrapped(COSTS), wrapped(*np.add(EDGES, 1))])
    return text, {}, max(PROFITS[s].sum() for s in SETS if is_independent(s) and COSTS[s].sum() <= 35)


def dckp_ampl():
    text = f"param n := {N};\nparam c := 35\nparam : V : p w :=\n" + lines(*zip(range(N), PROFITS, COSTS, strict=True))
    return text + ";\n\nset E :=\n" + lines(*EDGES) + ";\n", *dckp()[1:]


def clique():
    text = f"c made in 1993\np edge {N} {len(EDGES)}\nn 1 2\n" + lines(*(["e", i + 1, j + 1] for i, j in EDGES))
    return text, {}, max(len(chosen) for chosen in SETS if set(combinations(chosen, 2)) <= set(EDGES))


def clique_mis():
    return clique()[0], {}, max(len(chosen) for chosen in SETS if is_independent(chosen))


def bmcp():
    covers, weights = COVERS[:, 1:], WEIGHTS[1:]
    text = f"\n\nm={N}\tn={N - 1}\tknapsack size=30\n\nThe weight of {N} items\n{lines(COSTS)}\n"
    text += f"The profit of {N - 1} elements\n{lines(weights)}\nRelation\n{lines(*covers.astype(int))}"
    return text, {}, max(weights[covers[chosen].any(0)].sum() for chosen in SETS if COSTS[chosen].sum() <= 30)


def mclp():
    """Along the parallel at 60° north, where these steps are 557 m long."""
    text = f"NAME : a1\nTYPE : MCLP\nDIMENSION : {N}\nNODE_COORD_SECTION\t\n"
    text += "".join(f"60.0000000 {-8 - 0.01 * step:012.7f}\n" for step in range(N))
    text += f"DEMAND_SECTION\n{lines(*WEIGHTS)}EOF"
    return text, {"p": 1, "radius": 600}, max(WEIGHTS[max(site - 1, 0) : site + 2].sum() for site in range(N))


def maxcut():
    """One copy of G1 has a stray letter at the end of its header."""
    text = lines([N, len(EDGES), "J"], *([i + 1, j + 1, LENGTHS[i, j]] for i, j in EDGES))
    return text, {}, max(sum(LENGTHS[i, j] for i, j in EDGES if (i in s) != (j in s)) for s in SETS)


def mdp():
    text = lines([N, 3], *([*pair, LENGTHS[pair]] for pair in PAIRS))
    return text, {}, max(sum(LENGTHS[pair] for pair in combinations(chosen, 2)) for chosen in of_size(3))


def mesp():
    """Every gain is negative."""
    covariance = (np.cov(COVERS) + np.eye(N)) / 10
    return covariance, {"size": 3}, max(np.log(np.linalg.det(covariance[s][:, s])) for s in of_size(3))


CASES = [pmedian, tsplib, ufl, mkp, gap, gapmin, mmkp, scp, dckp, dckp_ampl]
CASES += [mkp_with_a_problem_that_the_header_omits, clique, clique_mis, bmcp, mclp, maxcut, mdp, mesp]


@pytest.fixture
def published(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(EXPERIMENTS)
    monkeypatch.chdir(tmp_path)
    return importlib.import_module("published")


@pytest.fixture
def install(published, monkeypatch):
    """Make a case its family's only instance, with the optimum times `scale` as the published value."""

    def write(case, scale=1):
        content, settings, optimum = case()
        family = case.__name__.partition("_")[0]
        path = Path("mine", family, "tiny.mis" if case is clique_mis else "tiny.dat")
        path.parent.mkdir(parents=True)
        if isinstance(content, str):
            path.write_text(content)
        else:
            savemat(path, {"C": content})
        instances = {"tiny": {"value": scale * float(optimum), "file": path.name, **settings}}
        monkeypatch.setitem(published.FAMILIES[family], "instances", instances)
        return family, path

    return write


def test_the_catalogue_has_171_instances_and_each_family_a_case(published):
    assert sum(len(family["instances"]) for family in published.FAMILIES.values()) == 171
    assert set(published.FAMILIES) <= {case.__name__ for case in CASES}


@pytest.mark.parametrize("case", CASES)
def test_the_optimum_is_found_and_the_bound_allows_it(case, published, install):
    family, _ = install(case)
    (instance,) = published.locate(Path("mine"), family)
    row = published.solve(instance)
    assert float(row["found"]) == pytest.approx(instance.value)
    assert row["bound's gap (%)"] > -1e-9


@pytest.mark.parametrize("case", [tsplib, dckp_ampl, clique])
def test_a_file_may_be_in_a_subfolder_end_in_txt_and_have_windows_line_breaks(case, published, install):
    family, path = install(case)
    moved = path.parent / "set I" / f"{path.name}.txt"
    moved.parent.mkdir()
    moved.write_text(path.read_text(), newline="\r\n")
    path.unlink()
    (instance,) = published.locate(Path("mine"), family)
    assert float(published.solve(instance)["found"]) == pytest.approx(instance.value)


@pytest.mark.parametrize("case", CASES)
def test_a_file_that_is_cut_short_is_named(case, published, install):
    family, path = install(case)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(SystemExit, match=f"^error: .*{path.name}.*whole$"):
        published.run(lambda: published.main(["mine", "--families", family]))


@pytest.mark.parametrize("case", [dckp, dckp_ampl])
def test_a_file_that_lacks_its_last_conflicts_is_refused(case, published, install):
    family, path = install(case)
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:-3]))
    with pytest.raises(SystemExit, match=f"^error: .*{path.name}.*whole$"):
        published.run(lambda: published.main(["mine", "--families", family]))


def test_a_missing_file_is_named_with_its_source(published):
    with pytest.raises(SystemExit, match=r"pmed1: is missing; get it from github\.com"):
        published.run(lambda: published.main(["mine"]))


def test_separate_runs_add_up_to_one_table_and_plot(published, install):
    """Both published values are better than the optima: a cost by a fifth, and a profit by a quarter."""
    for case, scale in [(scp, 0.8), (mkp, 1.25)]:
        published.main(["mine", "--families", install(case, scale)[0], "--patient"])
    table = json.loads(Path("out/published-patient.json").read_text())["tables"]["families"]
    assert [row["reached"] for row in table] == ["0 of 1", "0 of 1"]
    assert [row["set's gap (%)"] for row in table] == pytest.approx([20, 25])
    assert Path("out/published-patient-families.png").exists()
