import os
from pathlib import Path

import pytest

ALL = ("--model", "pixels", "--size", 12)


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_the_chosen_files_are_copied_with_their_paths_and_times(run, photos):
    os.utime(photos / "birds/00.png", (10**9, 10**9))
    flags = (photos, "--model", "pixels", "--size", 3, "--include", 0, "--copy", "best")
    chosen = run(*flags).record["files"]
    assert contents(Path("best")) == {name: (photos / name).read_bytes() for name in chosen}
    assert Path("best/birds/00.png").stat().st_mtime == 10**9
    assert "Copied 0 files to best (3 already there)" in run(*flags).out


@pytest.mark.parametrize("obstacle", ["file", "broken link"])
def test_a_different_file_is_never_overwritten(run, photos, obstacle):
    target = Path("best/cafés/05.png")
    target.parent.mkdir(parents=True)
    if obstacle == "file":
        target.write_bytes(bytes((photos / "cafés/05.png").stat().st_size))
    else:
        target.symlink_to("gone")
    before = contents(Path("best"))
    result = run(photos, *ALL, "--copy", "best")
    assert result.status == 1 and f"would overwrite {target}" in result.err
    assert contents(Path("best")) == before


def test_no_copy_lands_in_the_source(run, photos):
    before = contents(photos)
    Path("best").mkdir()
    Path("best/birds").symlink_to(photos / "cafés")
    assert "inside SOURCE" in run(photos, *ALL, "--copy", "best").err
    assert contents(photos) == before
