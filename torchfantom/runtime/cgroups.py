"""The memory limits that containers, Slurm and systemd set on Linux."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

_MOUNT = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")


class _Layout(NamedTuple):
    controller: str  # its name in the membership file, and its folder
    limit: str
    use: str
    cache: str  # the statistic for file cache that can be given back


_VERSION_2 = _Layout("", "memory.max", "memory.current", "inactive_file")
_VERSION_1 = _Layout("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file")


def room_in_groups() -> Iterator[int]:
    """The bytes left under each limit that binds this process: those of its own groups and of their ancestors."""
    own_groups = _own_groups()
    for layout in (_VERSION_2, _VERSION_1):
        own = own_groups.get(layout.controller, PurePosixPath())
        for group in (own, *own.parents):
            with suppress(OSError, ValueError):  # no such group, or its limit is "max"
                yield _room(_MOUNT / layout.controller / group, layout)


def _own_groups() -> dict[str, PurePosixPath]:
    """For each controller, the process's group, relative to the root."""
    groups = {}
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            groups.update(dict.fromkeys(controllers.split(","), PurePosixPath(group.lstrip("/"))))
    return groups


def _room(folder: Path, layout: _Layout) -> int:
    room = int((folder / layout.limit).read_text()) - int((folder / layout.use).read_text())
    with suppress(OSError, ValueError):
        words = (folder / "memory.stat").read_text().split()
        room += int(words[words.index(layout.cache) + 1])
    return room
