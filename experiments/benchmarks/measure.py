"""Clocks, memory gauges, and tables of their readings."""

import ctypes
import json
import platform
import statistics
import threading
import time
from collections.abc import Callable, Iterable
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import psutil
import torch
from paper.datasets import make_folder, replacing

FORMAT_VERSION = 1
Row = dict[str, Any]


class Timing(NamedTuple):
    seconds: float  # the median
    result: Any


def timed(job: Callable[[], Any], repeats: int = 1, *, warm: bool = True) -> Timing:
    """Time `job` after a run that loads its code, waiting for the GPU on both sides of each run."""
    if warm:
        job()
    times = []
    for _ in range(repeats):
        _synchronize()
        start = time.perf_counter()
        result = job()
        _synchronize()
        times.append(time.perf_counter() - start)
    return Timing(statistics.median(times), result)


def _synchronize() -> None:
    for index in range(torch.cuda.device_count() if torch.cuda.is_initialized() else 0):
        torch.cuda.synchronize(index)


def peak_mib(job: Callable[[], Any], device: str) -> float:
    """How far `job` raises the memory in use: torch's peak on CUDA, resident memory sampled every 2 ms on the CPU."""
    if device != "cpu":
        torch.cuda.reset_peak_memory_stats(device)
        before = torch.cuda.memory_allocated(device)
        job()
        return (torch.cuda.max_memory_allocated(device) - before) / 2**20
    if platform.libc_ver()[0] == "glibc":  # which would serve the job from what earlier ones have freed
        ctypes.CDLL(None).malloc_trim(0)
    process, done = psutil.Process(), threading.Event()
    readings = [process.memory_info().rss]

    def watch() -> None:
        while not done.wait(0.002):
            readings.append(process.memory_info().rss)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        job()
    finally:
        done.set()
        watcher.join()
    return (max(readings) - readings[0]) / 2**20


def devices() -> list[str]:
    return ["cpu", *(f"cuda:{index}" for index in range(torch.cuda.device_count()))]


class Tables:
    """Prints each table as it is measured, and keeps all of them in one JSON file.

    The file's other tables stay, if they are of the same data, machine and versions. So plots can span several runs.
    """

    def __init__(self, folder: Path, name: str, data: str) -> None:
        make_folder(folder)
        self.path = folder / f"{name}.json"
        self.record: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            "data": data,
            "machine": f"{platform.machine()}, {torch.get_num_threads()} threads",
            "gpus": [torch.cuda.get_device_name(device) for device in devices()[1:]],
            "versions": {package: version(package) for package in ("torchfantom", "torch", "numpy", "scipy")},
        }
        self.record["tables"] = self._earlier_tables()
        print(f"data: {data}; {self.record['machine']}; devices: {', '.join(devices())}")
        if self.record["tables"]:
            print(f"{self.path} holds these from earlier runs: {', '.join(self.record['tables'])}")

    def _earlier_tables(self) -> dict[str, list[Row]]:
        try:
            earlier = json.loads(self.path.read_text(encoding="utf-8"))
        except (FileNotFoundError, ValueError):
            return {}
        return earlier["tables"] if all(earlier.get(key) == fact for key, fact in self.record.items()) else {}

    def add(self, name: str, title: str, rows: Iterable[Row]) -> None:
        print(f"\n{title}\n")
        kept: list[Row] = []
        for row in rows:
            if not kept:
                print(f"| {' | '.join(row)} |\n|{'---|' * len(row)}")
            print(f"| {' | '.join(map(_cell, row.values()))} |", flush=True)
            kept.append(row)
        self.record["tables"][name] = kept
        with replacing(self.path) as partial:
            partial.write_text(json.dumps(self.record, indent=1) + "\n", encoding="utf-8")


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.1f}" if abs(value) >= 100 else f"{value:.3g}"
    return "" if value is None else str(value)
