"""One rank of the distributed tests. It runs the named scenarios, and writes what each returned or raised."""

import json
import os
import sys
import time
import warnings
from datetime import timedelta
from pathlib import Path
from unittest import mock

import numpy as np
import scipy.sparse as sp
import torch
import torch.distributed as dist

import torchfantom as tf
from torchfantom import distributed
from torchfantom.algorithms import approximating
from torchfantom.distributed.shard import Shard


def data():
    random = np.random.default_rng(0)
    labels = np.sort(random.integers(4, size=400))
    x = np.abs(2 * np.eye(6)[labels] + random.normal(size=(400, 6)))
    return x, np.array(list("abcd"))[labels], random.random(400)


def hashed(x):
    """The same entries, in columns that depend on their size. A dense copy would not fit in memory."""
    columns = 2**27 * np.arange(6) + (8 * x).astype(int)
    return sp.csr_array((x.ravel(), columns.ravel(), 6 * np.arange(len(x) + 1)), shape=(len(x), 2**30))


def limits(labels, costs):
    return [tf.GroupLimits(labels, {"a": 1}, default=3), tf.Knapsack(costs, 2.0), tf.Cardinality(8)]


OBJECTIVES = {
    "facility location": lambda x, labels: tf.FacilityLocation(x, redundancy=0.05, weights=1 + x[:, 0]),
    "query": lambda x, labels: tf.FacilityLocation(x, targets=np.eye(6), metric="rbf", bandwidth=2),
    "graph cut": lambda x, labels: tf.GraphCut(x - 1, redundancy=2),
    "graph cut with groups": lambda x, labels: tf.GraphCut(x, metric="dot", groups=labels),
    "sparse": lambda x, labels: tf.FacilityLocation(hashed(x), redundancy=0.05),
    "sparse query": lambda x, labels: tf.FacilityLocation(hashed(x), targets=hashed(data()[0][::9]), metric="dot"),
    "sparse graph cut": lambda x, labels: tf.GraphCut(hashed(x), metric="rbf", bandwidth=2, groups=labels),
    "feature based": lambda x, labels: tf.FeatureBased(x, concave="log1p", weights=range(6)),
    "jaccard": lambda x, labels: tf.FacilityLocation(x > 1, metric="jaccard"),
    "medoids": lambda x, labels: tf.Medoids(x, weights=1 + x[:, 0]),
    "medoids by a function": lambda x, labels: tf.Medoids(x, distance=torch.cdist, targets=np.eye(6)),
}
# Each must hold for the whole answer, and no rank could meet the minimums alone.
WISHES = {
    "every group": lambda x, labels, costs: [12, tf.GroupLimits(labels, None, at_least=3)],
    "a named group": lambda x, labels, costs: [6, tf.GroupLimits(labels, None, at_least={"d": 5})],
    "all there are": lambda x, labels, costs: tf.GroupLimits(costs < 0.01, 9, at_least=9, strict=False),
    "a tight budget": lambda x, labels, costs: [tf.Cardinality(30, at_least=30), tf.Knapsack(costs, 1.5)],
    "exactly many": lambda x, labels, costs: tf.Cardinality(100, at_least=100),
    "distinct": lambda x, labels, costs: [tf.Cardinality(9, at_least=9), tf.Distinct(x, 0.85)],
    "apart": lambda x, labels, costs: [10, tf.Distinct(sp.csr_array(x), 3, distance="euclidean")],
}
CUTS = [0, 0, 90, 400]  # an empty leader, and uneven shards that lack some groups


def scenario(name, rank):
    if name == "images":
        file = np.load(Path(os.environ["TORCHFANTOM_DATA"], "cifar10", "test_embeddings.npz"))
        rows = np.array_split(np.argsort(file["labels"][:3000], kind="stable"), 3)[rank]
        costs = file["pixel_variance"] / file["pixel_variance"].max()
        f = tf.FacilityLocation(file["embeddings"][rows], redundancy=1 / 3000)
        return distributed.maximize(f, [tf.GroupLimits(file["labels"][rows], 2), tf.Knapsack(costs[rows], 2)])
    x, labels, costs = (column[CUTS[rank] : CUTS[rank + 1]] for column in data())
    f, constraints, options = tf.FacilityLocation(x), limits(labels, costs), {}
    if name in OBJECTIVES:
        f = OBJECTIVES[name](x, labels)
    elif name in WISHES:
        f, constraints = tf.Medoids(x), WISHES[name](x, labels, costs)
    elif name == "dull items":  # the cheapest of the dull ones do not go together, and no local answer has any
        is_dull = (np.arange(len(x)) < 4) & (rank > 0)
        rows = np.eye(len(x), 400, CUTS[rank])
        rows[is_dull] = np.eye(400)[[0, 1, 2, 3 + 90 * rank][: is_dull.sum()]]
        groups = tf.GroupLimits(np.where(is_dull, "dull", None), None, at_least=5)
        f, constraints = tf.FeatureBased(x * ~is_dull[:, None]), [5, groups, tf.Distinct(rows)]
    elif name == "include":
        options = {"include": [5] if rank == 2 else None, "candidates": np.arange(len(x)) % 2 == 0}
    elif name == "approximate":
        approximating.LEAST_PAIRS, options = 1, {"approximate": True}
    elif name == "nothing":
        constraints = tf.Cardinality(0)
    elif name == "no winners with groups":
        f, constraints = tf.GraphCut(x, groups=labels), 0
    elif name == "subgroup":
        group = dist.new_group([1, 2])
        return distributed.maximize(f, constraints, group=group)
    elif name == "a subgroup without Gloo":
        group = dist.new_group([1, 2])
        with mock.patch.object(dist, "get_backend", return_value="nccl"):
            results = [distributed.maximize(f, 3, group=group) for _ in range(2 if rank else 0)]
        dist.barrier(dist.new_group())  # all ranks still agree on the next group's name
        return results[-1] if rank else distributed.maximize(f, 3, group=group)
    elif name == "a slow leader":
        dist.barrier()
        group = dist.new_group(timeout=timedelta(seconds=1))
        time.sleep(0 if rank else 1.5)
        return distributed.maximize(f, 3, group=group)
    elif name == "bad length" and rank == 1:
        constraints = limits(labels, costs[1:])
    elif name == "other budget" and rank == 2:
        constraints[1] = tf.Knapsack(costs, 3.0)
    elif name == "other objective" and rank == 2:
        f = tf.LogDeterminant(x)
    elif name == "too high a minimum":
        constraints = tf.GroupLimits(labels, None, at_least={"e": 1})
    elif name == "other minimum":
        constraints = tf.GroupLimits(labels, None, at_least=rank)
    elif name == "local distinct":
        constraints = tf.Distinct(x, metric="rbf")
    elif name == "oracle":
        constraints = tf.IndependenceSystem(torch.ones_like, 1)
    elif name == "known":
        f = tf.FacilityLocation(x, known=np.eye(6))
    elif name == "local metric":
        f = tf.FacilityLocation(x, metric="rbf")
    elif name == "too much included":
        constraints, options = tf.Cardinality(1), {"include": [0] if rank else None}
    elif name == f"rank {rank} dies":
        Shard.load = lambda *_: os._exit(1)
    return distributed.maximize(f, constraints, **options)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "limit has keys|at_least cannot")
    folder, rank, *names = sys.argv[1:]
    dist.init_process_group("gloo", init_method=f"file://{folder}/store", rank=int(rank), world_size=3)
    outcomes = {}
    for name in names:
        try:
            result = scenario(name, int(rank))
            outcomes[name] = vars(result) | {"indices": result.indices.tolist(), "gains": result.gains.tolist()}
        except Exception as error:
            outcomes[name] = f"{type(error).__name__}: {error}"
    Path(folder, f"{rank}.json").write_text(json.dumps(outcomes))
    while len(list(Path(folder).glob("*.json"))) < 2:  # a survivor must get its error while the other still lives
        time.sleep(0.05)
    os._exit(0)
