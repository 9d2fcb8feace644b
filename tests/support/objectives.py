"""Every objective beside its formula, written naively in float64. A new objective needs one entry in OBJECTIVES."""

from unittest.mock import patch

import numpy as np
import scipy.sparse as sp
import torch
from scipy.spatial.distance import cdist, pdist

import torchfantom as tf


def similarity(x, metric, y=None, bandwidth=None, signed=False):
    x = np.asarray(x, float)
    y = x if y is None else np.asarray(y, float)
    if metric == "cosine":
        x, y = (v / np.maximum(np.linalg.norm(v, axis=1, keepdims=True), 1e-300) for v in (x, y))
    if metric == "rbf":
        return np.exp(-cdist(x, y, "sqeuclidean") / (2 * (bandwidth or np.median(pdist(x))) ** 2))
    if metric == "euclidean":
        return cdist(x, y, "sqeuclidean").max() - cdist(x, y, "sqeuclidean")
    s = x if metric == "precomputed" else x @ y.T
    return s if signed else np.maximum(s, 0)


def nearest(s, k):
    kept = np.zeros_like(s)
    for target in range(s.shape[1]):
        top = np.argsort(-s[:, target], kind="stable")[:k]
        kept[top, target] = s[top, target]
    return kept


def features(random, n, dtype, signed=True):
    return (random.normal(size=(n, 4)) if signed else random.random((n, 4)) ** 2).astype(dtype)


def thin(random, shape, dtype):
    return (random.random(shape) * (random.random(shape) < 0.5)).astype(dtype)


def source(random, n, dtype, kind):
    """The data, its keyword arguments and its similarity, for a metric or a form of precomputed matrix."""
    if kind in ("dense", "sparse"):
        s = thin(random, (n, n), dtype)
        return (sp.csr_array(s) if kind == "sparse" else s), {"metric": "precomputed"}, s.astype(float)
    x = features(random, n, dtype, signed=not kind.endswith("+"))
    if kind == "neighbors":
        return x, {"neighbors": 3}, nearest(similarity(x, "cosine"), 3)
    if kind == "on demand":
        return x, {"memory_budget": 3 * n * 8}, similarity(x, "cosine")
    return x, {"metric": kind.rstrip("+")}, similarity(x, kind.rstrip("+"))


def facility_location(kind, redundancy):
    def make(random, n, dtype, device):
        data, options, s = source(random, n, dtype, kind)
        weight = 1 / n if redundancy == "1/n" else redundancy
        f = tf.FacilityLocation(data, redundancy=weight, device=device, **options)
        return f, lambda S: s[S].max(0, initial=0).sum() - weight * s[np.ix_(S, S)].sum()

    return make


def focused(random, n, dtype, device):
    x, y, w = features(random, n, dtype), features(random, 7, dtype), random.random(7).astype(dtype)
    s, among = similarity(x, "cosine", y), similarity(x, "cosine")
    f = tf.FacilityLocation(x, targets=y, weights=w, redundancy=0.05, device=device)
    return f, lambda S: w @ s[S].max(0, initial=0) - 0.05 * among[np.ix_(S, S)].sum()


def narrowed(kind, *, grouped=False, query=False, known=False, redundancy=0.0):
    """Under "blocks", the groups are large enough for each to have a block of its own."""

    def make(random, n, dtype, device):
        data, options, s = source(random, n, dtype, "cosine" if kind in ("blocks", "neighbors") else kind)
        labels, w, ends = random.integers(3, size=n), random.random(n).astype(dtype), [np.inf, 0]
        for end, name in enumerate(["query", "known"]):
            if (query, known)[end]:
                rows = (
                    thin(random, (2, n), dtype) if "dense" in kind or "sparse" in kind else features(random, 2, dtype)
                )
                ends[end] = (rows if rows.shape[1] == n else similarity(rows, "cosine", data)).max(0)
                options[name] = rows
        if grouped:
            s, options["groups"] = s * (labels[:, None] == labels), labels
        if kind == "neighbors":
            s, options["neighbors"] = nearest(s, 2), 2
        with patch("torchfantom.matrices.grouped._NARROW", 0 if kind in ("blocks", "dense", "on demand") else 99):
            f = tf.FacilityLocation(data, weights=w, redundancy=redundancy, device=device, **options)

        def formula(S):
            covered = np.minimum(s[S].max(0, initial=0), ends[0]) - ends[1]
            return w @ np.maximum(covered, 0) - redundancy * s[np.ix_(S, S)].sum()

        return f, formula

    return make


def chebyshev(rows, targets):
    return (rows[:, None].double() - targets).abs().amax(2)


def medoids(distance, form=np.asarray, neighbors=None, **options):
    """The cost of the empty set is the objective's own choice."""

    def make(random, n, dtype, device):
        x, y, w = thin(random, (n, 9), dtype), thin(random, (7, 9), dtype), random.random(7).astype(dtype)
        x[:, 0] = y[:, 1] = 1
        name = {"manhattan": "cityblock", "precomputed": "euclidean", chebyshev: "chebyshev"}.get(distance, distance)
        d = (cdist(x > 0, y > 0, name) if name == "jaccard" else cdist(x, y, name)).astype(float)
        given = {"data": form(x), "targets": form(y)}
        if distance == "precomputed":
            given, d = {"data": d.astype(dtype)}, d.astype(dtype).astype(float)
        f = tf.Medoids(**given, distance=distance, weights=w, neighbors=neighbors, device=device, **options)
        if neighbors:
            far = np.sort(d, 0)[neighbors]
            return f, lambda S: -w.astype(float) @ np.minimum(d[S].min(0, initial=np.inf), far)
        assert f([]) < -w @ d.max(0)
        return f, lambda S: -w.astype(float) @ d[S].min(0) if len(S) else f([])

    return make


def redundancy(kind):
    def make(random, n, dtype, device):
        data, options, s = source(random, n, dtype, kind)
        return tf.Redundancy(data, device=device, **options), lambda S: -s[np.ix_(S, S)].sum()

    return make


def graph_cut(kind, redundancy=1.0, grouped=False):
    def make(random, n, dtype, device):
        data, options, s = source(random, n, dtype, kind)
        groups = random.random((n, 3)) < 0.5 if grouped else None
        s = s * (groups.astype(float) @ groups.T) if grouped else s
        f = tf.GraphCut(data, redundancy=redundancy, groups=groups, device=device, **options)
        return f, lambda S: s[S].sum() - redundancy * s[np.ix_(S, S)].sum()

    return make


def shifted_root(x):
    return (x + 1) ** 0.5


CONCAVE = {"sqrt": np.sqrt, "log1p": np.log1p, shifted_root: shifted_root}


def revenue(concave):
    def make(random, n, dtype, device):
        alpha = [1.0, 1.5] if n % 2 == 0 else [1.0]
        users = n // len(alpha)
        w = thin(random, (users, users), dtype)

        def formula(S):
            offered = np.isin(np.arange(n), S).reshape(len(alpha), users)
            return sum(a * CONCAVE[concave](w.astype(float) @ x)[~x].sum() for a, x in zip(alpha, offered, strict=True))

        return tf.Revenue(sp.csr_array(w), product_weights=alpha, concave=concave, device=device), formula

    return make


def feature_based(concave, form=np.asarray):
    def make(random, n, dtype, device):
        x, w = thin(random, (n, 6), dtype), random.random(6).astype(dtype)
        f = tf.FeatureBased(form(x), concave=concave, weights=w, device=device)
        return f, lambda S: w @ CONCAVE[concave](x[S].sum(0, dtype=float))

    return make


def set_cover(sure, form=np.asarray):
    def make(random, n, dtype, device):
        p, w = thin(random, (n, 12), dtype), random.random(12).astype(dtype)
        p = (p > 0.5).astype(dtype) if sure else p
        return tf.SetCover(form(p), weights=w, device=device), lambda S: w @ (1 - (1 - p[S].astype(float)).prod(0))

    return make


def saturated(kind):
    def make(random, n, dtype, device):
        data, options, s = source(random, n, dtype, kind)
        f = tf.SaturatedCoverage(data, saturation=0.3, device=device, **options)
        return f, lambda S: np.minimum(s[S].sum(0), 0.3 * s.sum(0)).sum()

    return make


def log_determinant(metric, ridge):
    def make(random, n, dtype, device):
        x = features(random, n, dtype)
        x = x @ x.T if metric == "precomputed" else x
        s = similarity(x, metric, signed=True)
        f = tf.LogDeterminant(x, metric=metric, ridge=ridge, device=device)
        return f, lambda S: np.linalg.slogdet(s[np.ix_(S, S)] + ridge * np.eye(len(S)))[1]

    return make


def modular(random, n, dtype, device):
    scores = random.normal(0.5, size=n).astype(dtype)
    return tf.Modular(scores, device=device), lambda S: scores[S].sum(dtype=float)


def set_function(random, n, dtype, device):
    w = random.random(n)
    on_device = torch.tensor(w, device=device)
    f = tf.SetFunction(lambda mask: 1 + 2 * (mask * on_device).sum(1).sqrt() - 0.25 * mask.sum(1), n, device=device)
    return f, lambda S: 1 + 2 * np.sqrt(w[S].sum()) - 0.25 * len(S)


class BestOf(tf.Objective):
    """A user's own subclass."""

    def __init__(self, table):
        super().__init__(len(table), device=table.device, dtype=table.dtype, monotone=True)
        self.table = table

    def start(self, lanes):
        return BestOfState(self.table, lanes)


class BestOfState(tf.State):
    def __init__(self, table, lanes):
        self.table, self.best = table, table.new_zeros(lanes, table.shape[1])
        super().__init__(self.best)

    def gains(self, lanes, items):
        return (self.table[items] - self.best[lanes]).clamp(min=0).sum(1)

    def add(self, lanes, items):
        self.best[lanes] = torch.maximum(self.best[lanes], self.table[items])


def subclass(random, n, dtype, device):
    table = thin(random, (n, 8), dtype)
    return BestOf(torch.tensor(table, device=device)), lambda S: table[S].max(0, initial=0).sum(dtype=float)


def weighted_sum(*makers):
    def make(random, n, dtype, device):
        parts = [(0.5 + rank, *maker(random, n, dtype, device)) for rank, maker in enumerate(makers)]
        return sum(w * f for w, f, _ in parts), lambda S: sum(w * formula(S) for w, _, formula in parts)

    return make


KINDS = ["cosine", "cosine+", "dot", "rbf", "euclidean", "dense", "sparse", "neighbors", "on demand"]
OBJECTIVES = {
    "facility location": facility_location("cosine", 0.0),
    **{f"eq4 {kind}": facility_location(kind, "1/n") for kind in KINDS},
    "facility location, heavy penalty": facility_location("cosine+", 0.6),
    "facility location, targets": focused,
    **{f"groups {kind}": narrowed(kind, grouped=True) for kind in ["blocks", "cosine", "sparse"]},
    "groups, neighbors and penalty": narrowed("neighbors", grouped=True, redundancy=0.1),
    "groups, query and penalty": narrowed("dense", grouped=True, query=True, redundancy=0.1),
    "groups and known, on demand": narrowed("on demand", grouped=True, known=True),
    **{f"query and known {kind}": narrowed(kind, query=True, known=True) for kind in ["cosine", "sparse"]},
    **{f"medoids {name}": medoids(name) for name in ["euclidean", "cosine", "jaccard", "precomputed"]},
    **{f"medoids {name}, sparse": medoids(name, sp.csr_array) for name in ["sqeuclidean", "manhattan"]},
    "medoids by function": medoids(chebyshev),
    "medoids, neighbors": medoids("euclidean", neighbors=3),
    "medoids on demand": medoids("euclidean", memory_budget=200),
    **{f"redundancy {kind}": redundancy(kind) for kind in ["cosine", "cosine+"]},
    **{f"eq2 {kind}": graph_cut(kind) for kind in ["dot+", "cosine", "rbf", "dense", "sparse"]},
    "graph cut, monotone": graph_cut("cosine", 0.4),
    "graph cut, heavy penalty": graph_cut("dot+", 2.0),
    **{f"eq3 {kind}": graph_cut(kind, grouped=True) for kind in ["dot+", "cosine", "dense", "neighbors"]},
    "revenue sqrt": revenue("sqrt"),
    "revenue log1p": revenue("log1p"),
    "revenue callable": revenue(shifted_root),
    "feature based sqrt": feature_based("sqrt"),
    "feature based sparse": feature_based("log1p", sp.csr_array),
    "feature based callable": feature_based(shifted_root),
    "set cover": set_cover(True, sp.csr_array),
    "set cover, probabilistic": set_cover(False),
    **{f"saturated {kind}": saturated(kind) for kind in ["cosine", "dense", "neighbors", "on demand"]},
    "log det": log_determinant("cosine", 1.0),
    "log det, small ridge": log_determinant("dot", 0.1),
    "log det rbf": log_determinant("rbf", 1.0),
    "log det precomputed": log_determinant("precomputed", 0.5),
    "modular": modular,
    "set function": set_function,
    "subclass": subclass,
    "sum": weighted_sum(facility_location("cosine+", "1/n"), modular, log_determinant("cosine", 1.0)),
    "medoids with scores": weighted_sum(medoids("euclidean"), modular, redundancy("rbf")),
    "sum of coverages": weighted_sum(facility_location("rbf", 0.0), focused, set_function),
}
BUILT_IN = [name for name in OBJECTIVES if "function" not in name and name not in ("subclass", "sum of coverages")]
