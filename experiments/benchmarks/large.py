"""Collections whose similarity matrix does not fit in memory."""

import io
import multiprocessing
import resource
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch.nn.functional import normalize

import torchfantom as tf
from benchmarks import data
from benchmarks.measure import Row, timed
from torchfantom import cli

_GROUPS = 20
_CHEAP = 0.45  # costs go up to 1, and the budget pays a quarter for each item
_BLOCK_ROWS = 1024
_COPY_NOISE = 0.1


def alone(job: Callable[..., Row], *arguments: Any) -> Row:
    """Run `job` in a process of its own, so that the peak memory is its own, Python and torch included."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(job, *arguments).result()


def _peak_gib() -> float:
    if sys.platform == "linux":  # where getrusage would count the parent's peak too
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 2**20
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**30  # macOS counts in bytes


def _warm_up() -> None:
    few = data.generated(500)
    tf.maximize(tf.FacilityLocation(few.features), few.limits())


def exact_greedy(folder: Path | None, n: int, k: int) -> Row:
    """Beside a bare blocked product X · Xᵀ into one reused buffer, which is the least that a pass can cost."""
    x = data.embeddings(folder, n, "train").features
    _warm_up()
    seconds, result = timed(lambda: tf.greedy(tf.FacilityLocation(x), tf.Cardinality(k)), warm=False)
    peak, points = _peak_gib(), torch.as_tensor(x, device=result.indices.device)
    buffer = points.new_empty(256, len(x))
    one_pass = timed(lambda: [torch.mm(rows, points.T, out=buffer[: len(rows)]) for rows in points.split(256)], 3)
    measured = {"value": f"{result.value:.2f}", "seconds": seconds, "one pass (s)": one_pass.seconds}
    return {"n": len(x), "k": k} | measured | {"passes": seconds / one_pass.seconds, "peak GiB": peak}


def choice_of_neighbors(folder: Path | None, n: int, k: int, counts: Sequence[int]) -> Iterator[Row]:
    """How much of exact greedy's advantage over a random set is kept, on the full objective."""
    x, size = data.embeddings(folder, n, "train").features, tf.Cardinality(k)
    full = tf.FacilityLocation(x)
    exact, chance = tf.greedy(full, size).value, full(np.random.default_rng(0).choice(len(x), k, replace=False))

    def sparse(count: int) -> tf.Selection:
        return tf.greedy(tf.FacilityLocation(x, neighbors=count), size)

    jobs = {f"neighbors={count}": partial(sparse, count) for count in counts}
    jobs["stochastic_greedy"] = partial(tf.stochastic_greedy, full, size)
    jobs["approximate=True"] = partial(tf.maximize, full, size, approximate=True)
    for name, job in jobs.items():
        seconds, result = timed(job, warm=False)
        yield {"route": name, "seconds": seconds, "advantage kept": (full(result.indices) - chance) / (exact - chance)}


def many_items(n: int, features: int, k: int) -> Row:
    """Generated items from a memory map, under a size, 20 group limits and a budget."""
    with tempfile.TemporaryDirectory() as folder:
        x = np.lib.format.open_memmap(Path(folder, "items.npy"), "w+", np.float32, (n, features))
        labels, costs = data.fill_with_clusters(x, classes=_GROUPS)
        limits = [tf.Cardinality(k), tf.GroupLimits(labels, -(-k * 6 // 100)), tf.Knapsack(costs, k / 4)]
        _warm_up()
        seconds, result = timed(lambda: tf.maximize(tf.FacilityLocation(x), limits, approximate=True), warm=False)
        peak = _peak_gib()
        # A random set of the full size, from the items so cheap that the budget pays for it.
        chance = tf.greedy(tf.Modular(np.random.default_rng(1).random(n)), limits, candidates=costs < _CHEAP)
        one_pass, value = timed(partial(_coverage, x, chance.indices.numpy(force=True)), warm=False)
    measured = {"seconds": seconds, "n x k passes": seconds / one_pass, "peak GiB": peak}
    return (
        {"n": n, "features": features, "k": len(result.indices)}
        | measured
        | {"value": result.value, "random set": value}
    )


def summarized_table(n: int, features: int, k: int) -> Row:
    """The whole command, from reading the file to writing the page. Another process writes the file."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "rows.parquet")
        row = alone(_write_table, path, n, features)
        flags = ["--embedding", "vector", "--text", "text", "--size", str(k), "--out", str(Path(folder, "out"))]
        with redirect_stdout(io.StringIO()):
            seconds, status = timed(lambda: cli.main(["summarize", str(path), *flags]), warm=False)
    if status:
        raise RuntimeError("torchfantom summarize failed; its message is above")
    return row | {"k": k, "seconds": seconds, "peak GiB": _peak_gib()}


def _write_table(path: Path, n: int, features: int) -> Row:
    import pyarrow as pa
    import pyarrow.parquet as pq

    x = np.empty((n, features), np.float32)
    labels, _ = data.fill_with_clusters(x, classes=_GROUPS)
    texts = [f"Generated row {row}, which is of kind {label}" for row, label in enumerate(labels)]
    pq.write_table(pa.table({"text": texts, "vector": pa.FixedSizeListArray.from_arrays(x.ravel(), features)}), path)
    return {"rows": n, "features": features, "file GiB": path.stat().st_size / 2**30}


def near_copies(n: int, features: int) -> Row:
    """Generated rows, of which every fifth is a noisy copy of the row four places before it."""
    x = np.empty((n, features), np.float32)
    data.fill_with_clusters(x, classes=_GROUPS)
    x[4::5] = x[:-4:5] + _COPY_NOISE * np.random.default_rng(1).standard_normal(x[4::5].shape, np.float32)
    seconds, keeper = timed(lambda: tf.deduplicate(x), warm=False)
    measured = {"seconds": seconds, "data GiB": x.nbytes / 2**30, "peak GiB": _peak_gib()}
    return {"n": n, "features": features, "kept": int((keeper == np.arange(n)).sum())} | measured


def _coverage(x: np.ndarray, chosen: np.ndarray) -> float:
    """Facility location under the cosine, by one bare pass."""
    picks = normalize(torch.from_numpy(x[chosen])).T.contiguous()
    blocks = torch.from_numpy(x).split(_BLOCK_ROWS)
    return sum(float((normalize(block) @ picks).amax(1).clamp_(min=0).sum()) for block in blocks)
