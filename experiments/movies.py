"""Movie recommendation on MovieLens: the paper's Fig. 1a to 1d, its Table 2 with titles, and a list for each user.

The objectives are Eq. 2 with λ = 1, and Eq. 3, over inner products of 25 features per movie. A list has at most ten
movies, at most m from each of the 19 genres, and a total cost of at most c. Our reading of what the paper leaves open:

Cost: the "normalized average rating" is the mean rating divided by 5. A movie costs the Beta(10, 2) distribution
function at that point: 0.03 for three stars, 0.32 for four and 1 for five.

Genres: a movie may be recommended if it is adventure, animation or fantasy, and it then counts against every one of
its genres. The objective sums over all the movies, wanted or not.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from paper.datasets import Arrays, movielens, note, run
from paper.options import find_data, make_parser, parse
from paper.results import Report
from paper.sweeps import Panel, Problem, Record, Sweeper
from paper.users import generate_ratings, load_ratings, personal_lists

from torchfantom import Cardinality, GraphCut, GroupLimits, Knapsack

WANTED = ("Adventure", "Animation", "Fantasy")
LIST_LENGTH = 10
BUDGETS = (0.2, 0.4, 0.6, 0.8, 1.0)
LIMITS = (1, 2, 3, 4, 5, 6, 7)
PANELS = [
    Panel("1a", "Eq. 2, m = 3", "budget", BUDGETS, {"equation": 2, "per_genre": 3}),
    Panel("1b", "Eq. 2, c = 1", "per_genre", LIMITS, {"equation": 2, "budget": 1.0}),
    Panel("1c", "Eq. 3, m = 3", "budget", BUDGETS, {"equation": 3, "per_genre": 3}),
    Panel("1d", "Eq. 3, c = 1", "per_genre", LIMITS, {"equation": 3, "budget": 1.0}),
]
TABLE_SETTINGS = {"per_genre": 5, "budget": 1.0}
AXIS_LABELS = {"budget": "budget c", "per_genre": "movies per genre m"}
PERSONAL_PER_GENRE = 5
QUICK_MOVIES = 300


def load(folder: Path) -> Arrays | None:
    data = movielens.load(folder)
    return data and data | (load_ratings(folder, data["movie_ids"]) or {})


def generate() -> Arrays:
    """Movies whose features grow with their rating, as factors of real ratings do."""
    generator = np.random.default_rng(0)
    mean_rating = generator.normal(3.3, 0.7, QUICK_MOVIES).clip(0.5, 5)
    return {
        "movie_ids": np.arange(QUICK_MOVIES),
        "titles": np.array([f"Generated movie {number}" for number in range(QUICK_MOVIES)]),
        "features": (mean_rating[:, None] * generator.uniform(0, 0.2, (QUICK_MOVIES, 25))).astype(np.float32),
        "genres": generator.random((QUICK_MOVIES, len(movielens.GENRES))) < 0.12,
        "genre_names": np.array(movielens.GENRES),
        "mean_rating": mean_rating,
        "costs": movielens.movie_costs(mean_rating),
    }


def recommendations(sweeper: Sweeper, data: Arrays) -> list[Record]:
    """Table 2: each method's list under each equation, in order of choice."""

    def describe(movie: int) -> Record:
        return {
            "movie_id": int(data["movie_ids"][movie]),
            "title": str(data["titles"][movie]),
            "mean_rating": round(float(data["mean_rating"][movie]), 2),
            "genres": data["genre_names"][data["genres"][movie]].tolist(),
        }

    return [
        {
            "settings": {"equation": equation, **TABLE_SETTINGS},
            "method": method,
            "value": selection.value,
            "movies": [describe(movie) for movie in selection.indices.tolist()],
        }
        for equation in (2, 3)
        for method, selection in sweeper.solve(equation=equation, **TABLE_SETTINGS).items()
    ]


def markdown(heading: str, lists: Sequence[Record]) -> str:
    limits = f"m = {TABLE_SETTINGS['per_genre']:g} and c = {TABLE_SETTINGS['budget']:g}"
    lines = [f"# Table 2: recommendations for {limits}", "", f"{heading}. The wanted genres are in bold."]
    for entry in lists:
        lines += ["", f"## Eq. {entry['settings']['equation']}, {entry['method']}: value {entry['value']:,.0f}", ""]
        lines += ["| Movie | Mean rating | Genres |", "|---|---|---|"]
        for movie in entry["movies"]:
            title = movie["title"].replace("|", r"\|").replace("*", r"\*")
            genres = ", ".join(f"**{genre}**" if genre in WANTED else genre for genre in movie["genres"])
            lines.append(f"| {title} | {movie['mean_rating']:.2f} | {genres} |")
    return "\n".join(lines) + "\n"


def main(argv: Sequence[str] | None = None) -> None:
    options = parse(make_parser(__doc__), argv)
    found = find_data(options, "movielens", load)
    data = found or generate()
    ratings = data.pop("ratings", None)
    if ratings is None:
        note("no ratings.csv beside the movies' features: the users are generated")
        ratings = generate_ratings(len(data["genres"]))
    if options.quick:
        data = {name: array[:QUICK_MOVIES] for name, array in data.items()}
        ratings = ratings[:, :QUICK_MOVIES]

    genres = data["genres"]
    candidates = genres @ np.isin(data["genre_names"], WANTED) > 0
    objectives = {
        equation: GraphCut(data["features"], metric="dot", redundancy=1.0, groups=groups, device=options.device)
        for equation, groups in ((2, None), (3, genres))
    }

    def build(equation: int, per_genre: int, budget: float) -> Problem:
        limits = [GroupLimits(genres, per_genre), Cardinality(LIST_LENGTH)]
        return Problem(objectives[equation], limits, data["costs"], budget, candidates)

    source = "MovieLens" if found else "generated data"
    report = Report("movies", options, f"{source}: {len(genres):,} movies", generated=not found)
    sweeper = Sweeper(build, options.seed, options.quick)
    swept = report.sweep(sweeper, PANELS)
    lists = recommendations(sweeper, data)
    limits = [GroupLimits(genres, PERSONAL_PER_GENRE), Cardinality(LIST_LENGTH), Knapsack(data["costs"], 1.0)]
    personal = personal_lists(objectives[2], limits, data, ratings)
    note(f"a list for each of {len(personal['users'])} users in {personal['seconds']:.1f} s")
    report.save(swept, AXIS_LABELS, wanted_genres=WANTED, table=lists, personal=personal)
    report.write("-table.md", markdown(report.heading, lists))


if __name__ == "__main__":
    run(main)
