"""The quick forms of the benchmarks. They show that the scripts run and agree on values, and time nothing."""

import json
import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

from tests.support.breadth import only_if_all

EXPERIMENTS = Path(__file__).resolve().parents[2] / "experiments"
PEERS = {"medoids": "kmedoids", "sampled": "onebatch"}


def quick(name, folder, only=""):
    """The tables, and the topics of the plots."""
    environment = {key: value for key, value in os.environ.items() if key != "TORCHFANTOM_DATA"}
    command = [sys.executable, EXPERIMENTS / f"{name}.py", "--quick", "--out", "results", *only.split()]
    run = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    record = json.loads((folder / "results" / f"{name}-quick.json").read_text())
    assert (record["format_version"], record["data"]) == (1, "generated")
    empty = {"largest", *(table for table, peer in PEERS.items() if not find_spec(peer))}
    assert all(rows for name, rows in record["tables"].items() if name not in empty)
    return record["tables"], {path.stem.split("-")[-1] for path in folder.glob("results/*.png")}


def test_some_timings(tmp_path):
    tables, plots = quick("timing", tmp_path, "--only medoids sampled certificates n batching rerank traffic")
    assert all(row["same value"] for row in tables["batching"])
    assert all(float(row["proven floor / our cost"]) <= 1 for row in tables["medoids"])
    assert all(float(row["cost ratio"]) <= 1 for row in tables["medoids"])
    assert plots == {"certificates", "solvers"}


@only_if_all
def test_all_timings(tmp_path):
    tables, plots = quick("timing", tmp_path)
    untied = [row for row in tables["kernel"] + tables["features"] if row["objective"] != "set cover"]
    assert {row["value / peers' best"] for row in untied} <= {"1.00000", None}
    assert plots == {"peers", "certificates", "solvers"}


@only_if_all
def test_scale(tmp_path):
    tables, plots = quick("scale", tmp_path)
    assert all(row["value"] > row["random set"] for row in tables["million"])
    assert [row["kept"] for row in tables["duplicates"]] == [2400]
    assert all(float(row["share of one machine"]) > 0.95 for row in tables["distributed"])
    assert plots == {"growth", "routes"}
