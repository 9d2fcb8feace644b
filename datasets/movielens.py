"""Turn MovieLens ratings into movie features, genres and costs.

A movie's features are its non-negative factors of the observed ratings. Its cost is the Beta(10, 2) distribution
function at its mean rating divided by 5, so that well-liked movies are the dear ones.
"""

import argparse
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
import scipy.sparse as sp
import storage
from archives import FETCH_AGAIN, File, find, search
from downloads import download
from factorization import factorize
from scipy.special import betainc
from scripting import DataError, at_least, note, run
from storage import Arrays
from text_tables import FIX_LINE, all_lines, as_id, csv_rows, numeric_blocks, quote, read_header

URL = "https://files.grouplens.org/datasets/movielens/{edition}.zip"
EDITIONS = ("ml-latest-small", "ml-20m", "ml-25m", "ml-32m", "ml-latest")
OUTPUT = Path("movielens/features.npz")
REMAKE = "make it again with `python datasets/movielens.py`"
GENRES = (
    *("Action", "Adventure", "Animation", "Children", "Comedy", "Crime", "Documentary", "Drama", "Fantasy"),
    *("Film-Noir", "Horror", "IMAX", "Musical", "Mystery", "Romance", "Sci-Fi", "Thriller", "War", "Western"),
)
TOP_RATING = 5.0

_GENRE_COLUMNS = {name.lower(): column for column, name in enumerate(GENRES)}
_GENRE_COLUMNS["children's"] = _GENRE_COLUMNS["children"]  # the spelling in the data set's own README


@dataclass(frozen=True)
class Catalogue:
    """The contents of movies.csv, in order of id."""

    file: File
    ids: np.ndarray  # [movies]
    titles: np.ndarray  # [movies]
    genres: np.ndarray  # [movies, genres], bool


def movie_costs(mean_rating: np.ndarray) -> np.ndarray:
    return betainc(10, 2, mean_rating.astype(np.float64) / TOP_RATING)


def read_movies(file: File) -> Catalogue:
    names = ("movieId", "title", "genres")
    header = read_header(file, names)
    positions = [header.position(name) for name in names]
    movies: dict[int, tuple[str, np.ndarray]] = {}
    for number, line, fields in csv_rows(file, header):
        if len(fields) != len(header.columns):
            remedy = "put the title in double quotes" if len(fields) > len(header.columns) else FIX_LINE
            raise file.error(number, f"expected {len(header.columns)} fields, found {quote(line)}", remedy)
        written, title, genres = (fields[position] for position in positions)
        if (movie := as_id(written)) is None:
            raise file.error(number, f"the movieId {quote(written)} is not a whole number", FIX_LINE)
        if movie in movies:
            raise file.error(number, f"movie {movie} is listed a second time", "remove one of its lines")
        movies[movie] = " ".join(title.split()), _genre_row(file, number, genres)
    if not movies:
        raise file.error(header.line, "no movies follow the header", FETCH_AGAIN)
    ids = sorted(movies)
    titles, rows = zip(*(movies[movie] for movie in ids), strict=True)
    return Catalogue(file, np.array(ids, np.int64), np.array(titles), np.array(rows))


def _genre_row(file: File, number: int, genres: str) -> np.ndarray:
    row = np.zeros(len(GENRES), bool)
    if genres.lower() != "(no genres listed)":
        for genre in genres.split("|"):
            if (column := _GENRE_COLUMNS.get(genre.strip().lower())) is None:
                raise file.error(number, f"{quote(genre)} is not a MovieLens genre or '(no genres listed)'", FIX_LINE)
            row[column] = True
    return row


def read_ratings(file: File, catalogue: Catalogue, announced: int = 0) -> sp.csr_array:
    """The ratings as `[users, movies]`, with the catalogue's movies. Fewer than `announced` is an error."""
    types = {"userId": "i4", "movieId": "i8", "rating": "f4"}
    header = read_header(file, list(types))
    fields = [(f"unused{position}", "U1") for position in range(len(header.columns))]
    for name, kind in types.items():
        fields[header.position(name)] = name, kind
    expected = f"{len(fields)} fields with whole-number ids and a numeric rating"

    blocks = []
    for numbers, rows in numeric_blocks(
        file, np.dtype(fields), expected, delimiter=header.delimiter, after=header.line
    ):
        movies = np.searchsorted(catalogue.ids, rows["movieId"]).clip(max=len(catalogue.ids) - 1)
        for row in np.flatnonzero(catalogue.ids[movies] != rows["movieId"])[:1]:
            cause = f"movie {rows['movieId'][row]} is not in {catalogue.file}"
            raise file.error(numbers[row], cause, "use whole files from the same edition")
        for row in np.flatnonzero(~((rows["rating"] > 0) & (rows["rating"] <= TOP_RATING)))[:1]:
            cause = f"the rating {rows['rating'][row]:g} is not above 0 and at most {TOP_RATING:g}"
            raise file.error(numbers[row], cause, "correct or remove the line")
        blocks.append((numbers.astype(np.int32), rows["userId"].copy(), movies.astype(np.int32), rows["rating"].copy()))
    if not blocks:
        raise file.error(header.line, "no ratings follow the header", FETCH_AGAIN)
    numbers, users, movies, values = map(np.concatenate, zip(*blocks, strict=True))
    del blocks
    if len(values) < announced:
        cause = f"the file ends after {len(values):,} of the {announced:,} ratings that its README.txt announces"
        raise file.error(numbers[-1], cause, "download it again, or name it with --ratings if you cut it on purpose")

    user_ids = np.unique(users)
    users = np.searchsorted(user_ids, users).astype(np.int32)
    ratings = sp.csr_array((values, (users, movies)), shape=(len(user_ids), len(catalogue.ids)))
    if ratings.nnz < len(values):
        row = _first_repeat(users.astype(np.int64) * len(catalogue.ids) + movies)
        cause = f"user {user_ids[users[row]]} rates movie {catalogue.ids[movies[row]]} a second time"
        raise file.error(numbers[row], cause, "remove one of the two lines")
    return ratings


def _first_repeat(keys: np.ndarray) -> int:
    repeated = np.ones(len(keys), bool)
    repeated[np.unique(keys, return_index=True)[1]] = False
    return int(repeated.argmax())


def announced_ratings(source: Path) -> int:
    """The number of ratings in the README of `source`, or 0. Nothing else shows a file cut at the end of a line."""
    readme = search(source, "README.txt")
    text = "".join(line for _, line in islice(all_lines(readme), 20)) if readme else ""
    found = re.search(r"It contains (\d+) ratings", text)
    return int(found[1]) if found else 0


def convert(
    catalogue: Catalogue, ratings: sp.csr_array, *, rank: int = 25, min_ratings: int = 1, seed: int = 0
) -> Arrays:
    """The arrays of features.npz, for the movies with at least `min_ratings` ratings."""
    counts = np.bincount(ratings.indices, minlength=len(catalogue.ids))
    kept = counts >= min_ratings
    if not kept.any():
        raise DataError(f"no movie has {min_ratings} ratings; lower --min-ratings to {counts.max()} or less")
    totals = np.bincount(ratings.indices, ratings.data, minlength=len(catalogue.ids))
    mean_rating = (totals[kept] / counts[kept]).astype(np.float32)
    return {
        "movie_ids": catalogue.ids[kept],
        "titles": catalogue.titles[kept],
        "features": factorize(ratings, rank, seed)[1][kept],
        "genres": catalogue.genres[kept],
        "genre_names": np.array(GENRES),
        "mean_rating": mean_rating,
        "costs": movie_costs(mean_rating),
    }


def load(folder: Path) -> Arrays | None:
    """The arrays of features.npz, from that file or else the published files in `folder`; None if it has neither."""
    path = folder / OUTPUT.name
    if path.is_file():
        arrays = storage.load(path, ["movie_ids", "features", "genres", "genre_names", "mean_rating"], REMAKE)
        arrays.setdefault("costs", movie_costs(arrays["mean_rating"]))
        if "titles" not in arrays:
            arrays["titles"] = _titles(path, arrays["movie_ids"])
        return arrays
    if ratings := search(folder, "ratings.csv"):
        catalogue = read_movies(find(folder, "movies.csv"))
        return convert(catalogue, read_ratings(ratings, catalogue, announced_ratings(folder)))
    return None


def _titles(path: Path, ids: np.ndarray) -> np.ndarray:
    if file := search(path.parent, "movies.csv"):
        catalogue = read_movies(file)
        if np.isin(ids, catalogue.ids).all():
            return catalogue.titles[np.searchsorted(catalogue.ids, ids)]
    raise DataError(f"{path}: has no titles, and no movies.csv beside it lists all its movies; {REMAKE}")


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("source", nargs="?", type=Path, metavar="SOURCE", help="the published zip or its folder (default: download)")
    add("--ratings", type=Path, metavar="FILE", help="read this in place of the source's ratings.csv")
    add("--movies", type=Path, metavar="FILE", help="read this in place of the source's movies.csv")
    add("--edition", choices=EDITIONS, default=EDITIONS[0], help="what to download (default: %(default)s)")
    add("--url", help="download the zip from this address instead")
    add("--rank", type=at_least(1), default=25, help="features per movie (default: %(default)s)")
    add("--min-ratings", type=at_least(1), default=1, metavar="N", help="keep the movies with N or more ratings")
    add("--seed", type=at_least(0), default=0, help="seed of the factors' starting point (default: %(default)s)")
    add("--out", type=Path, default="data" / OUTPUT, metavar="FILE", help="default: %(default)s")
    args = parser.parse_args(argv)
    if not args.source and bool(args.ratings) != bool(args.movies):
        parser.error("give both --ratings and --movies, or a SOURCE that holds the other file")

    storage.check_output(args.out)
    source = args.source
    if not source and not args.ratings:
        source = download(args.url or URL.format(edition=args.edition), args.out.parent)
    catalogue = read_movies(File(args.movies) if args.movies else find(source, "movies.csv"))
    if args.ratings:
        ratings = read_ratings(File(args.ratings), catalogue)
    else:
        ratings = read_ratings(find(source, "ratings.csv"), catalogue, announced_ratings(source))
    note(f"factoring {ratings.nnz:,} ratings by {ratings.shape[0]:,} users")
    arrays = convert(catalogue, ratings, rank=args.rank, min_ratings=args.min_ratings, seed=args.seed)
    storage.save(args.out, arrays)
    print(f"wrote {args.out}: {len(arrays['movie_ids']):,} movies with {args.rank} features each")


if __name__ == "__main__":
    run(main)
