"""Every Python block of the README and the docs runs, and so does every docstring's example."""

import doctest
import importlib
import re
import sys
from pathlib import Path

import numpy as np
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


def unit(rows):
    return rows / np.linalg.norm(rows, axis=-1, keepdims=True)


def maximal_marginal_relevance(documents, relevance, k):
    chosen = [relevance.argmax()]
    while len(chosen) < k:
        scores = relevance - (documents @ documents[chosen].T).max(1)
        scores[chosen] = -np.inf
        chosen.append(scores.argmax())
    return chosen


@pytest.mark.parametrize("likeness", [1, 0.95, 0.85, 0.8], ids="cosine {}".format)
@pytest.mark.parametrize("topics", [10, 1000])
def test_the_retrieval_recipe_is_as_free_of_copies_and_paraphrases_as_mmr(likeness, topics):
    names = {}
    exec(next(code for code in blocks(read(ROOT / "docs/guide.md")) if "def diverse(" in code), names)
    originals, relevances = np.zeros((2, 2))
    for random in map(np.random.default_rng, range(100, 110)):
        texts = unit(
            random.normal(size=(topics, 96))[random.integers(topics, size=500)] + random.normal(size=(500, 96))
        )
        source = np.repeat(np.arange(500), 4)
        documents = unit(likeness**0.5 * texts[source] + (1 - likeness) ** 0.5 * unit(random.normal(size=(2000, 96))))
        relevance = documents @ unit(texts[:2].sum(0))
        fetched = np.argsort(-relevance)[:200]
        shortlist = documents[fetched], relevance[fetched], 10
        for place, chosen in enumerate([names["diverse"](*shortlist).tolist(), maximal_marginal_relevance(*shortlist)]):
            originals[place] += len(set(source[fetched[chosen]]))
            relevances[place] += relevance[fetched[chosen]].sum()
    assert originals[0] >= originals[1]
    assert relevances[0] >= 0.95 * relevances[1]
