"""How well a classifier does when it is trained on a coreset."""

from collections.abc import Iterator

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import train_test_split
from sklearn.preprocessing import StandardScaler

import torchfantom as tf
from benchmarks.measure import Row

_MOST_ITERATIONS = 2000
_HELD_OUT = 0.3


def accuracies(name: str, features: np.ndarray, labels: np.ndarray, per_class: int, splits: int) -> Iterator[Row]:
    """Logistic regression on each coreset with its weights, scored on held-out rows. Means over random splits."""
    scores = [_one_split(features, labels, per_class, seed) for seed in range(splits)]
    means = {route: f"{np.mean([score[route] for score in scores]):.1%}" for route in scores[0]}
    yield {"data": name, "per class": per_class} | means


def _one_split(features: np.ndarray, labels: np.ndarray, per_class: int, seed: int) -> dict[str, float]:
    x, test_x, y, test_y = train_test_split(features, labels, test_size=_HELD_OUT, stratify=labels, random_state=seed)
    scale = StandardScaler(with_std=False).fit(x / x.std())

    def accuracy(rows: np.ndarray, weights: np.ndarray | None = None) -> float:
        model = LogisticRegression(max_iter=_MOST_ITERATIONS)
        model.fit(scale.transform(x[rows] / x.std()), y[rows], sample_weight=weights)
        return model.score(scale.transform(test_x / x.std()), test_y)

    def of_coreset(groups: np.ndarray | None) -> float:
        objective = tf.FacilityLocation(x, metric="rbf", groups=groups)
        chosen = tf.greedy(objective, tf.GroupLimits(y, per_class)).indices.numpy(force=True)
        return accuracy(chosen, np.bincount(objective.assign(chosen).numpy(force=True), minlength=len(x))[chosen])

    shuffled = np.random.default_rng(seed).permutation(len(x))
    drawn = np.concatenate([shuffled[y[shuffled] == label][:per_class] for label in np.unique(y)])
    return {
        "within classes": of_coreset(y),
        "across classes": of_coreset(None),
        "random": accuracy(drawn, np.bincount(y)[y[drawn]] / per_class),
        "all rows": accuracy(np.arange(len(x))),
    }
