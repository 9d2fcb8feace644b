"""The instances that values.json lists, and where their files are."""

import json
from pathlib import Path
from typing import NamedTuple

from paper.datasets import DataError, File, search

from instances import readers
from instances.problems import Problem

FAMILIES = json.loads(Path(__file__).with_name("values.json").read_text(encoding="utf-8"))["families"]


class Instance(NamedTuple):
    family: str
    name: str
    value: float  # as published
    file: File
    settings: dict[str, float]  # what the reader needs beside the file

    def problem(self) -> Problem:
        """Read the file with the function in `readers` that has the family's name."""
        return getattr(readers, self.family)(self.file, **self.settings)


def locate(folder: Path, family: str) -> list[Instance]:
    """All instances of a family, from its subfolder. A file may lie one folder deeper, and have .txt added."""
    instances = []
    for name, facts in FAMILIES[family]["instances"].items():
        settings = dict(facts)
        value = settings.pop("value")
        path = folder / family / settings.pop("file")
        file = search(path.parent, path.name, f"{path.name}.txt") if path.parent.is_dir() else None
        if file is None:
            origin = FAMILIES[family]["files_from"]
            raise DataError(f"{path}: is missing; get it from {origin}, or choose other --families")
        instances.append(Instance(family, name, value, file, settings))
    return instances
