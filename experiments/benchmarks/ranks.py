"""Distributed selection with real processes on this machine, beside one process with all the data."""

import json
import os
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import torch
import torch.distributed as dist
from torch.multiprocessing.spawn import spawn

import torchfantom as tf
from benchmarks.data import Collection
from benchmarks.measure import Row
from benchmarks.sweeps import eq4
from torchfantom import distributed


def against_ranks(data: Collection, worlds: Sequence[int]) -> Iterator[Row]:
    best = tf.maximize(eq4(data, "cpu"), data.limits()).value
    for world in worlds:
        with tempfile.TemporaryDirectory() as folder:
            spawn(_rank, (world, data, Path(folder)), nprocs=world)
            for order, (value, seconds) in json.loads(Path(folder, "results.json").read_text()).items():
                yield {
                    "ranks": world,
                    "shards": order,
                    "value": value,
                    "share of one machine": f"{value / best:.4f}",
                    "seconds": seconds,
                }


def _rank(rank: int, world: int, data: Collection, folder: Path) -> None:
    os.environ["GLOO_SOCKET_IFNAME"] = "lo0" if sys.platform == "darwin" else "lo"
    torch.set_num_threads(max(torch.get_num_threads() // world, 1))
    dist.init_process_group("gloo", init_method=(folder / "store").as_uri(), rank=rank, world_size=world)
    n, results = len(data.labels), {}
    for name, order in {"shuffled": np.arange(n), "sorted by class": np.argsort(data.labels, kind="stable")}.items():
        rows = np.array_split(order, world)[rank]
        shard = Collection(data.name, data.features[rows], data.labels[rows], data.costs[rows])
        result = distributed.maximize(
            tf.FacilityLocation(shard.features, redundancy=1 / n, device="cpu"), shard.limits()
        )
        results[name] = result.value, result.seconds
    if not rank:
        (folder / "results.json").write_text(json.dumps(results))
    dist.destroy_process_group()
