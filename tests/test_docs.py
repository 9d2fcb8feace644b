"""The code and the commands of the README and the docs run, and so does every docstring's example."""

import argparse
import doctest
import importlib
import re
import runpy
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from tests.test_api import PUBLIC
from torchfantom import cli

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


def found_anywhere(pattern):
    return sorted({found for page in PAGES for found in re.findall(pattern, read(page), re.MULTILINE)})


def test_there_is_no_other_kind_of_block():
    assert found_anywhere(r"^```(\w+)") == ["console", "python"]
    assert found_anywhere(r"^\$ (\w+)") == ["make", "pip", "torchfantom"]


@pytest.mark.parametrize("command", found_anywhere(r"^\$ torchfantom (.*)"))
def test_the_commands_run(command, tmp_path, monkeypatch):
    """On generated photos and tickets. Pixels and ready vectors take the place of the models, which need a download."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    random, rows = np.random.default_rng(0), ["body,team,vector"]
    for number in range(400, 430):
        group = ("beach", "town")[number % 2]
        Path("holiday", group).mkdir(parents=True, exist_ok=True)
        Image.fromarray(random.integers(256, size=(16, 16, 3), dtype=np.uint8)).save(
            f"holiday/{group}/IMG_0{number}.jpg"
        )
        rows.append(f'Ticket {number},{group},"{random.normal(size=8).tolist()}"')
    Path("tickets.csv").write_text("\n".join(rows))
    offline = ["--embedding", "vector"] if "--text" in command else ["--model", "pixels"]
    assert cli.main([*shlex.split(command), *offline]) == 0
    assert Path("out/summary/summary.html").exists()


@pytest.mark.parametrize("command", found_anywhere(r"`python (\w+/[^`]*)`"))
def test_the_scripts_take_these_arguments(command, monkeypatch):
    """The tests of datasets/ and experiments/ run the scripts themselves."""
    script, *arguments = shlex.split(command)
    parse = argparse.ArgumentParser.parse_args

    def parse_and_stop(parser, _):
        parse(parser, arguments)
        sys.exit("parsed")

    monkeypatch.syspath_prepend((ROOT / script).parent)
    monkeypatch.setattr(argparse.ArgumentParser, "parse_args", parse_and_stop)
    with pytest.raises(SystemExit, match="parsed"):
        runpy.run_path(str(ROOT / script), run_name="__main__")


def test_make_has_every_target():
    targets = re.findall(r"^([\w-]+):", read(ROOT / "Makefile"), re.MULTILINE)
    assert set(found_anywhere(r"(?:`|^\$ )make ([\w-]+)")) <= set(targets)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", read(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", read(page)):
        target = page.parent / file if file else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)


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
