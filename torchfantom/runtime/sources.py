"""Which source files a module depends on, and a fingerprint of their contents."""

import hashlib
import re
from functools import cache
from pathlib import Path

_ROOT = Path(__file__).parents[2]  # the folder that holds the package
# Imports at the top level, the only ones that compiled code can see. Parsing whole files would slow `import` down.
_IMPORT = re.compile(r"^(?:from|import) (torchfantom[\w.]*)(?: import (\([^)]*\)|.*))?", re.MULTILINE)


@cache
def fingerprint(path: Path) -> str:
    """A digest of this file and of all the package's files that it imports, directly or through others."""
    found, waiting = {path}, [path]
    while waiting:
        fresh = _imported(waiting.pop()) - found
        found |= fresh
        waiting.extend(fresh)
    return hashlib.sha256("\0".join(map(_text, sorted(found))).encode()).hexdigest()


@cache
def _text(path: Path) -> str:
    return path.read_text(encoding="utf-8")


@cache
def _imported(path: Path) -> frozenset[Path]:
    files = set()
    for module, names in _IMPORT.findall(_text(path)):
        place = _ROOT.joinpath(*module.split("."))
        for name in re.findall(r"\w+", names) or ["__init__"]:
            # The name is a module or a package of its own, or else something that `module` defines.
            choices = place / f"{name}.py", place / name / "__init__.py", place / "__init__.py"
            files.add(next(filter(Path.is_file, choices), place.with_suffix(".py")))
    return frozenset(files)
