"""Every Python block of the README and the docs runs, and so does every docstring's example."""

import doctest
import importlib
import re
import sys
from pathlib import Path

import pytest

from tests.test_api import PUBLIC

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "datasets/README.md", *sorted((ROOT / "docs").glob("*.md"))]


def read(page):
    return page.read_text(encoding="utf-8")


def blocks(text):
    return re.findall(r"^```python\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def run_blocks(title, text, folder, monkeypatch):
    """Return how many ran. A block may use earlier ones' names. One for torchrun runs as a world of one rank."""
    monkeypatch.chdir(folder)
    for name, value in {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": "0", "RANK": "0", "WORLD_SIZE": "1"}.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo0" if sys.platform == "darwin" else "lo")
    names = {"__name__": "__main__"}
    for number, code in enumerate(blocks(text), 1):
        exec(compile(code, f"{title}, block {number}", "exec"), names)
    return len(blocks(text))


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(read(page))], ids=lambda page: page.name)
def test_the_code_runs(page, tmp_path, monkeypatch):
    assert run_blocks(page.name, read(page), tmp_path, monkeypatch) > 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", read(page))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize(
    ("module", "name"), [(module, name) for module in PUBLIC for name in PUBLIC[module] if "." not in name]
)
def test_docstring_examples(module, name):
    public = getattr(importlib.import_module(module), name)
    assert ">>>" in public.__doc__ or "Example" in public.__doc__
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    for test in doctest.DocTestFinder().find(public, globs=dict(vars(sys.modules[public.__module__]))):
        runner.run(test)
    assert runner.failures == 0
