"""Measure accuracy, speed and memory, and print the tables of docs/benchmark.md.

    python -m analysis.benchmark [SECTION ...]

It exits with status 1 if a target is missed. Run it on an idle machine.
"""

import argparse
import os
import platform
import sys
from importlib.metadata import version

from analysis.benchmark import accuracy, speed

SECTIONS = {
    "scale": speed.scale,  # first, because a new process inherits this one's peak memory
    "cases": accuracy.cases,
    "engines": accuracy.engines,
    "peer": speed.peer,
    "settings": speed.settings,
    "start": speed.start,
    "vectors": speed.vectors,
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(SECTIONS)}; by default all")
    names = parser.parse_args().sections or list(SECTIONS)
    if unknown := set(names) - set(SECTIONS):
        parser.error(f"unknown section {unknown.pop()!r}")
    packages = ", ".join(f"{name} {version(name)}" for name in ("mesa", "numba", "scipy"))
    print(f"Python {platform.python_version()}, {packages}; {platform.machine()} with {os.cpu_count()} cores")
    missed = 0
    for name in filter(names.__contains__, SECTIONS):
        rows, targets = SECTIONS[name]()
        print(f"\n## {name}\n")
        for cells in (rows[0], ["---"] * len(rows[0]), *(row.values() for row in rows)):
            print("|", " | ".join(map(str, cells)), "|")
        for target, met in targets.items():
            print(f"\n{'Met' if met else 'MISSED'}: {target}", end="")
            missed += not met
        print(flush=True)
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
