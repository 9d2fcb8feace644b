"""What the tests of each past release share. `folder` is that release's."""

import importlib
import inspect
import json
import re
from functools import reduce

import pytest
import torch


def signatures(folder):
    """The arguments of `assert_means_the_same`, for each public call."""
    modules = json.loads((folder / "signatures.json").read_text())
    return [
        pytest.param(module, *call, id=f"{module}.{call[0]}") for module in modules for call in modules[module].items()
    ]


def examples(folder):
    """Each page's text, by its name."""
    _, *parts = re.split(r"^## (.*)$", (folder / "examples.md").read_text(encoding="utf-8"), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def assert_means_the_same(module, path, signature):
    """Parameters may have been added since, if they have defaults and take no earlier one's position."""
    then = inspect.signature(eval(f"lambda {signature[1:-1]}: 0", {"torch": torch})).parameters
    now = inspect.signature(reduce(getattr, path.split("."), importlib.import_module(module))).parameters
    assert _described(now[name] for name in now if name in then) == _described(then.values())
    positional = [name for name in then if then[name].kind != inspect.Parameter.KEYWORD_ONLY]
    assert list(now)[: len(positional)] == positional
    assert all(now[name].default is not inspect.Parameter.empty for name in now if name not in then)


def _described(parameters):
    return [(parameter.name, parameter.kind, parameter.default) for parameter in parameters]
