"""The modules of datasets/, for the experiments.

That folder is not a package, because one called `datasets` would clash with Hugging Face's, so it goes on the path.
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "datasets"))

import cifar10
import movielens
import youtube
from archives import File, search
from scripting import DataError, at_least, note, run
from storage import Arrays, make_folder, replacing
from text_tables import all_lines

__all__ = [
    "Arrays",
    "DataError",
    "File",
    "all_lines",
    "at_least",
    "cifar10",
    "make_folder",
    "movielens",
    "note",
    "replacing",
    "run",
    "search",
    "youtube",
]
