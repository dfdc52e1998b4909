"""The limits of control groups, read from a made-up /proc and /sys."""

import os

import psutil
import pytest

from abm.control.batched.engine import CompiledEngine
from abm.util import machine

GB = 10**9


@pytest.fixture
def system(tmp_path, monkeypatch):
    monkeypatch.setattr(machine, "_PROCESS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    plenty = psutil.virtual_memory()._replace(available=500 * GB)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: plenty)

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n".replace("HERE", str(tmp_path)))

    return write


def test_the_tightest_limit_above_a_batch_job_holds(system):
    system(
        {
            "cgroup": "0::/slurm/job/step",
            "mountinfo": "1 0 8:1 / / rw - ext4 /dev/a rw\n2 1 0:2 / HERE/sys rw shared:9 - cgroup2 cgroup2 rw",
            "sys/slurm/memory.max": 100 * GB,
            "sys/slurm/cpu.max": "250000 100000",
            "sys/slurm/job/memory.max": 40 * GB,
            "sys/slurm/job/memory.stat": f"anon {30 * GB}\nfile {9 * GB}",
            "sys/slurm/job/step/memory.max": "max",
            "sys/slurm/job/step/cpu.max": "max 100000",
            "sys/slurm/other/memory.max": 1,
        }
    )
    assert (machine.cores(), CompiledEngine().threads, machine.available_memory()) == (3, 3, 10 * GB)


def test_a_container_with_the_first_version_of_control_groups(system):
    system(
        {
            "cgroup": "4:memory:/docker/x/inner\n2:cpu,cpuacct:/docker/x\n0::/",
            "mountinfo": "2 1 0:2 /docker/x HERE/memory rw - cgroup cgroup rw,memory\n"
            "3 1 0:3 /docker/x HERE/cpu rw - cgroup cgroup rw,cpu,cpuacct",
            "memory/memory.limit_in_bytes": 2**63 - 4096,
            "memory/inner/memory.limit_in_bytes": 25 * GB,
            "memory/inner/memory.stat": f"rss 1\ntotal_rss {20 * GB}",
            "cpu/cpu.cfs_quota_us": 50000,
            "cpu/cpu.cfs_period_us": 100000,
        }
    )
    assert (machine.cores(), machine.available_memory()) == (1, 5 * GB)
    system({"cpu/cpu.cfs_quota_us": -1})
    assert machine.cores() == 64


@pytest.mark.parametrize("files", [{}, {"cgroup": "odd", "mountinfo": "odd"}])
def test_without_control_groups_the_whole_machine_counts(system, files):
    system(files)
    assert (machine.cores(), machine.available_memory()) == (64, 500 * GB)
