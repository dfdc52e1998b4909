"""What this process may use of the machine, within the limits of its container or batch job."""

import gc
import math
import os
import secrets
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

_PROCESS = Path("/proc/self")


@contextmanager
def without_collecting() -> Iterator[None]:
    """While many lasting objects are made, the garbage collector would scan them again and again."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_collecting:
            gc.enable()


def cores() -> int:
    """The cores that this process may run on, or fewer if it has a quota of processor time."""
    counts = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for group in _groups("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):  # No limit is written as "max", or as -1.
                quota, period = map(int, " ".join((group / name).read_text() for name in names).split())
                if quota > 0:
                    counts.append(math.ceil(quota / period))
    return min(counts)


def available_memory() -> int:
    """The bytes that this process can still take."""
    limits = [psutil.virtual_memory().available]
    process = psutil.Process()
    used = process.memory_info()
    for group in _groups("memory"):
        for name in ("memory.max", "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                limits.append(int((group / name).read_text()) - max(_held(group), used.rss))
    if hasattr(psutil, "RLIMIT_AS") and (cap := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        limits.append(cap - used.vms)
    return max(min(limits), 0)


def check_writable(folder: Path) -> None:
    """Raise `OSError` at once unless a file can be made in the folder.

    Where it cannot, `tempfile` on Windows tries two thousand million other names first.
    """
    probe = folder / f".mfg-growth-probe-{secrets.token_hex(8)}"
    probe.touch(exist_ok=False)
    with suppress(OSError):  # A virus scanner may hold it.
        probe.unlink()


def serve(parent: int) -> None:
    """Make this process a worker, which leaves Ctrl-C to its parent and does not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def follow() -> None:
        with suppress(psutil.NoSuchProcess):
            psutil.Process(parent).wait()
        os._exit(1)

    threading.Thread(target=follow, daemon=True).start()


def _held(group: Path) -> int:
    """What all the group's processes hold, without cached files, which give way."""
    with suppress(OSError, ValueError):
        counts = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
        return int(counts.get("anon") or counts.get("total_rss", "0"))
    return 0


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's control group and of those above it, whose limits all apply. Linux only."""
    with suppress(OSError, ValueError):
        memberships = [line.split(":", 2) for line in (_PROCESS / "cgroup").read_text().splitlines()]
        own = {name: Path(path) for _, names, path in memberships for name in names.split(",")}
        for line in (_PROCESS / "mountinfo").read_text().splitlines():
            _, _, _, root, mount, *_, kind, _, options = line.split(" ")
            is_first_version = kind == "cgroup" and controller in options.split(",")
            if (is_first_version or kind == "cgroup2") and (path := own.get(controller if is_first_version else "")):
                inner = path.relative_to(root) if path.is_relative_to(root) else Path()
                yield from (mount / part for part in (inner, *inner.parents))
