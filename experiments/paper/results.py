"""Saving an experiment's numbers and its plot."""

import argparse
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

from paper.datasets import replacing
from paper.sweeps import Panel, Record, Sweeper

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Report:
    """The output of one run. A quick run has file names of its own, so it never replaces a full run's results."""

    name: str
    options: argparse.Namespace
    data: str
    generated: bool

    @property
    def heading(self) -> str:
        return f"Quick run on {self.data}, with maximize cut short" if self.options.quick else self.data

    def sweep(self, sweeper: Sweeper, panels: Sequence[Panel]) -> list[Record]:
        print(self.heading)
        return [sweeper.sweep(panel.ends() if self.options.quick else panel) for panel in panels]

    def save(self, panels: Sequence[Record], axis_labels: Mapping[str, str], **more: object) -> None:
        """Write the JSON file, with `more` as further keys, and the PNG."""
        from paper.plots import draw  # loaded late, so that a missing matplotlib is reported in one line

        numbers = {
            "format_version": FORMAT_VERSION,
            "experiment": self.name,
            "data": self.data,
            "generated_data": self.generated,
            "quick": self.options.quick,
            "seed": self.options.seed,
            "device": str(self.options.device),
            "versions": {package: version(package) for package in ("torchfantom", "torch")},
            "panels": panels,
            **more,
        }
        print()
        self.write(".json", json.dumps(numbers, indent=1, ensure_ascii=False) + "\n")
        with replacing(self._path(".png")) as partial:
            draw(partial, self.heading, panels, axis_labels)
        print(f"wrote {self._path('.png')}")

    def write(self, ending: str, text: str) -> None:
        with replacing(self._path(ending)) as partial:
            partial.write_text(text, encoding="utf-8")
        print(f"wrote {self._path(ending)}")

    def _path(self, ending: str) -> Path:
        return self.options.out / f"{self.name}{'-quick' if self.options.quick else ''}{ending}"
