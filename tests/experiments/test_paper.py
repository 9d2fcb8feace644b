"""The quick forms of the paper's experiments."""

import importlib
import json
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from tests.support.breadth import only_if_all

pytest.importorskip("matplotlib")

EXPERIMENTS = Path(__file__).resolve().parents[2] / "experiments"
REAL_DATA = os.environ.get("TORCHFANTOM_DATA") and Path(os.environ["TORCHFANTOM_DATA"]).resolve()
FIGURES = {"images": ["3a", "3b", "3a", "3b"], "movies": ["1a", "1b", "1c", "1d"], "revenue": ["1e", "1f", "1g", "1h"]}
DATA_SETS = {"images": "cifar10", "movies": "movielens", "revenue": "youtube"}


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(EXPERIMENTS)
    monkeypatch.delenv("TORCHFANTOM_DATA", raising=False)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def one_point_a_panel(empty_folder, monkeypatch):
    """Halves the time of the tests that are about input, not about sweeps."""
    monkeypatch.setattr("paper.sweeps.Panel.ends", lambda panel: replace(panel, values=panel.values[-1:]))


def quick(name, *arguments):
    """Run an experiment, check what must hold on any data, and return its numbers."""
    importlib.import_module(name).main(["--quick", "--out", "results", *map(str, arguments)])
    numbers = json.loads(Path(f"results/{name}-quick.json").read_text(encoding="utf-8"))
    assert (numbers["format_version"], numbers["quick"]) == (1, True)
    for panel in numbers["panels"]:
        for point in panel["points"]:
            assert list(point["methods"]) == ["Greedy", "Density Greedy", "FANTOM", "maximize"]
            best = point["methods"]["maximize"]["value"]
            assert best <= point["upper_bound"] * (1 + 1e-5)
            for method in point["methods"].values():
                assert 0 < method["value"] <= best * (1 + 1e-5)
                assert method["cost"] <= point["settings"]["budget"] * (1 + 1e-5)
    with Image.open(f"results/{name}-quick.png") as plot:
        assert np.asarray(plot.convert("L")).std() > 5
    return numbers


@pytest.mark.parametrize("name", FIGURES)
def test_without_data_a_quick_run_says_that_it_generated_some(name, capsys):
    numbers = quick(name)
    assert [panel["figure"] for panel in numbers["panels"]] == FIGURES[name]
    for panel in numbers["panels"]:
        assert len({point["settings"][panel["varied"]] for point in panel["points"]}) == 2
    assert numbers["generated_data"]
    assert "Quick run on generated data" in capsys.readouterr().out


@only_if_all
@pytest.mark.parametrize("name", FIGURES)
def test_a_quick_run_on_real_data(name, monkeypatch, one_point_a_panel):
    if not REAL_DATA or not (REAL_DATA / DATA_SETS[name]).is_dir():
        pytest.skip(f"needs {DATA_SETS[name]}/ in the folder that TORCHFANTOM_DATA names")
    monkeypatch.setenv("TORCHFANTOM_DATA", str(REAL_DATA))
    assert not quick(name)["generated_data"]


def test_the_output_of_the_movielens_script_gives_a_table_of_titles(one_point_a_panel):
    genres = ["Adventure|War", "Drama", "Fantasy|War", "Animation"]
    movies = "".join(f'{movie},"Café*, Le {movie}",{genres[movie % 4]}\n' for movie in range(16))
    ratings = "".join(f"{user},{movie},{1 + (movie + user) % 7 / 2}\n" for user in range(3) for movie in range(16))
    Path("movies.csv").write_text("movieId,title,genres\n" + movies, encoding="utf-8")
    Path("ratings.csv").write_text("userId,movieId,rating\n" + ratings)
    importlib.import_module("paper.datasets").movielens.main(["."])

    numbers = quick("movies")
    lists = numbers["table"]
    assert {len(user["genres"]) for user in numbers["personal"]["users"]} == {3}
    table = Path("results/movies-quick-table.md").read_text(encoding="utf-8")
    assert [entry["settings"]["equation"] for entry in lists] == [2] * 4 + [3] * 4
    for entry in lists:
        assert 0 < len(entry["movies"]) <= 10
        assert sum("War" in movie["genres"] for movie in entry["movies"]) <= 5
        for movie in entry["movies"]:
            assert "|".join(movie["genres"]) == genres[movie["movie_id"] % 4] != "Drama"
            assert rf"| Café\*, Le {movie['movie_id']} |" in table


@pytest.mark.parametrize(("arguments", "panels"), [([], 2), (["--model", "pixels"], 4)])
def test_images_without_stored_embeddings_need_a_model_for_those_panels(arguments, panels, capsys, one_point_a_panel):
    records = np.random.default_rng(0).integers(100, 200, (30, 3073), dtype=np.uint8)
    records[:, 0] = np.arange(30) % 10
    Path("mine/cifar10").mkdir(parents=True)
    Path("mine/cifar10/test_batch.bin").write_bytes(records.tobytes())
    numbers = quick("images", "--data", "mine", *arguments)
    assert (numbers["data"], len(numbers["panels"])) == ("CIFAR-10: 30 images", panels)
    assert ("cifar10.py --embed" in capsys.readouterr().err) == (not arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--data", "absent"], "absent: is not a folder"),
        (["--device", "abacus"], "is not a device"),
        (["--out", "file"], "cannot make this folder"),
        (["--model", "pixels", "--weights", "file"], "--model pixels: weights"),
    ],
)
def test_a_bad_option_is_named(arguments, message):
    Path("file").touch()
    with pytest.raises(importlib.import_module("paper.datasets").DataError, match=message):
        quick("images", *arguments)


@pytest.mark.parametrize("name", FIGURES)
def test_a_full_run_without_data_says_how_to_get_it(name):
    with pytest.raises(SystemExit, match=f"^error: no .*`python datasets/{DATA_SETS[name]}.py`[^\n]*$"):
        importlib.import_module("paper.datasets").run(lambda: importlib.import_module(name).main([]))


def test_each_user_gets_unseen_movies_of_their_own_genres_within_their_own_budget():
    movies, users = importlib.import_module("movies"), importlib.import_module("paper.users")
    data = movies.generate()
    ratings, costs = users.generate_ratings(len(data["costs"])), data["costs"]
    limits = [movies.Cardinality(10), movies.Knapsack(costs, 1.0)]
    lists = users.personal_lists(movies.GraphCut(data["features"], metric="dot"), limits, data, ratings)["users"]
    assert len({tuple(user["movie_ids"]) for user in lists}) == len(lists) == ratings.shape[0]
    for user, rated in zip(lists, ratings.toarray(), strict=True):
        chosen = user["movie_ids"]
        assert costs[chosen].sum() <= user["budget"] * (1 + 1e-9) == pytest.approx(10 * costs[rated > 0].mean())
        assert data["genres"][chosen][:, np.isin(data["genre_names"], user["genres"])].any(1).all()
        assert not rated[chosen].any()
