"""The paper's personalized case: a list for each MovieLens user, in one call.

A user wants the three genres that they have most often rated four stars or more, and no movie that they have rated.
Their budget is what ten of their own movies cost on average, so those who watch mediocre ones have a small one.
"""

import time
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from paper.datasets import Arrays, movielens, search
from paper.sweeps import Record
from torchfantom import Objective, batch
from torchfantom.constraints.base import Constraints

_LIKED = 4.0  # stars
_WANTED_GENRES = 3
_MOVIES_PAID_FOR = 10
_GENERATED_USERS, _GENERATED_SHARE = 20, 0.1  # and the share of the movies that each has rated


def load_ratings(folder: Path, movie_ids: np.ndarray) -> Arrays | None:
    """`ratings`, sparse `[users, movies]`, if the folder holds MovieLens's own files."""
    movies, ratings = (search(folder, name) for name in ("movies.csv", "ratings.csv"))
    if not (movies and ratings):
        return None
    catalogue = movielens.read_movies(movies)
    if not np.isin(movie_ids, catalogue.ids).all():
        return None
    return {"ratings": movielens.read_ratings(ratings, catalogue)[:, np.searchsorted(catalogue.ids, movie_ids)]}


def generate_ratings(movies: int) -> sp.csr_array:
    random = np.random.default_rng(0)
    shape = _GENERATED_USERS, movies
    return sp.csr_array(random.integers(1, 6, shape) * (random.random(shape) < _GENERATED_SHARE))


def personal_lists(objective: Objective, constraints: Constraints, data: Arrays, ratings: sp.csr_array) -> Record:
    """`constraints` has one knapsack, whose budget each user's replaces."""
    genres, seen = data["genres"], (ratings > 0).toarray()
    liking = (ratings >= _LIKED).astype(float) @ genres
    wanted = np.argsort(-liking, axis=1, kind="stable")[:, :_WANTED_GENRES]  # [users, wanted]
    candidates = genres.T[wanted].any(1) & ~seen
    budgets = _MOVIES_PAID_FOR * (seen @ data["costs"]) / np.maximum(seen.sum(1), 1)

    started = time.perf_counter()
    results = batch.greedy(objective, constraints, candidates=candidates, budgets=budgets)
    seconds = time.perf_counter() - started

    lists = [
        {
            "genres": data["genre_names"][own].tolist(),
            "budget": budget,
            "movie_ids": data["movie_ids"][row[row >= 0]].tolist(),
        }
        for own, budget, row in zip(wanted, budgets.tolist(), results.indices.numpy(force=True), strict=True)
    ]
    return {"seconds": seconds, "users": lists}
