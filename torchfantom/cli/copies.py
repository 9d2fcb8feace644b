"""`--copy`: put the chosen files into another folder."""

import filecmp
import os
import shutil
from contextlib import suppress
from functools import partial
from pathlib import Path

from torchfantom.cli.storage import staged


def copy_files(source: Path, names: list[str], folder: Path) -> int:
    """Copy the files that `folder` lacks, and return how many. If a different file is in the way, copy none."""
    missing = [name for name in names if _is_missing(source, name, folder)]
    for name in missing:
        target = folder / name
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            with (source / name).open("rb") as original, staged(target, partial(shutil.copyfileobj, original)) as draft:
                with suppress(OSError):  # memory cards and network drives may keep no times or permissions
                    shutil.copystat(source / name, draft)
                if _is_missing(source, name, folder):  # on some drives, two of the names may be the same
                    draft.replace(target)
        except OSError as error:
            raise OSError(f"--copy could not write {target} ({error.strerror}). Choose another folder.") from error
    return len(missing)


def _is_missing(source: Path, name: str, folder: Path) -> bool:
    target = folder / name
    if target.parent.resolve().is_relative_to(source.resolve()):
        raise ValueError(f"--copy would put {target} inside SOURCE. Choose another folder.")
    if not os.path.lexists(target):
        return True
    if target.is_file() and filecmp.cmp(source / name, target, shallow=False):
        return False
    raise ValueError(f"--copy would overwrite {target}, which is a different file. Move it, or choose another folder.")
