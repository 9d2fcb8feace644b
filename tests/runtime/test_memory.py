"""Limits of control groups, on a mock of their files."""

import pytest

from torchfantom.runtime import cgroups, memory
from torchfantom.runtime.device import CPU

VERSIONS = {
    2: ("0::/slurm/job/step", "", "memory.max", "memory.current", "inactive_file", "max"),
    1: (
        "5:cpu,cpuacct:/other\n4:memory:/slurm/job/step\n0::/",
        "memory",
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        "total_inactive_file",
        str(2**63 - 4096),
    ),
}
GROUPS = ["", "slurm", "slurm/job", "slurm/job/step", "other"]


@pytest.mark.parametrize("limited", GROUPS)
@pytest.mark.parametrize("version", VERSIONS)
def test_the_limit_of_the_own_group_or_of_any_ancestor_binds(version, limited, tmp_path, monkeypatch):
    membership, controller, limit, use, cache, unlimited = VERSIONS[version]
    (tmp_path / "membership").write_text(membership + "\n")
    monkeypatch.setattr(cgroups, "_MOUNT", tmp_path)
    monkeypatch.setattr(cgroups, "_MEMBERSHIP", tmp_path / "membership")
    for group in GROUPS:
        folder = tmp_path / controller / group
        folder.mkdir(exist_ok=True)
        (folder / limit).write_text("1000\n" if group == limited else f"{unlimited}\n")
        (folder / use).write_text("700\n")
        (folder / "memory.stat").write_text(f"anon 600\n{cache} 100\n")
    if limited == "other":
        assert memory.free_bytes(CPU) > 10**6
    else:
        assert (memory.free_bytes(CPU), memory.Budget(CPU).grant(2**30)) == (400, 40)


def test_a_system_without_control_groups_has_no_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(cgroups, "_MOUNT", tmp_path)
    monkeypatch.setattr(cgroups, "_MEMBERSHIP", tmp_path / "missing")
    assert list(cgroups.room_in_groups()) == []
