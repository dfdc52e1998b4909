"""Measure accuracy, speed and memory, and print the tables of docs/benchmark.md.

    python -m analysis.benchmark [SECTION ...]

It exits with status 1 if a target is missed. Run it on an idle machine.
"""

import argparse
import os
import platform
import sys
from importlib.metadata import version
from pathlib import Path

from analysis.benchmark import accuracy, command, endless, speed

SECTIONS = {
    "scale": lambda options: speed.scale(options.largest),  # first: a new process inherits this one's peak memory
    "bounded": lambda options: speed.bounded(options.largest // 10),
    "command": lambda options: command.floors(options.survey, options.repeats),
    "crowds": lambda options: speed.crowds(options.crowd, options.repeats, options.survey),
    "cases": lambda options: accuracy.cases(),
    "wider": lambda options: accuracy.wider(),
    "engines": lambda options: accuracy.engines(options.economies),
    "econpizza": lambda options: endless.econpizza(options.peer_players, options.peer_step, options.peer_seconds),
}


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add = parser.add_argument
    add("sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(SECTIONS)}; by default all")
    add("--repeats", type=int, default=3, help="command, crowds: runs to take the median of (%(default)s)")
    add("--largest", type=int, default=10**6, help="scale: players, and ten times those of bounded (%(default)s)")
    add("--survey", type=Path, help="command, crowds: a scenario file with a survey's households")
    add("--crowd", type=int, default=10_000, help="crowds: players (%(default)s)")
    add("--economies", type=int, default=8, help="engines: random economies (%(default)s)")
    add("--peer-players", type=int, nargs="+", default=[3, 25, 50], help="econpizza: players %(default)s")
    add("--peer-step", type=float, default=0.05, help="econpizza: its step in time (%(default)s)")
    add("--peer-seconds", type=float, default=600, help="econpizza: its time limit at each size (%(default)s)")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"unknown section {unknown.pop()!r}")
    if options.survey and not options.survey.is_file():
        parser.error(f"--survey: there is no file {options.survey}")
    return options


def main() -> int:
    options = _options()
    packages = ", ".join(f"{name} {version(name)}" for name in ("mesa", "numba", "scipy"))
    print(f"Python {platform.python_version()}, {packages}; {platform.machine()} with {os.cpu_count()} cores")
    missed = 0
    for name in filter((options.sections or SECTIONS).__contains__, SECTIONS):
        print(f"\n## {name}\n", flush=True)
        rows, targets = SECTIONS[name](options)
        columns = list(dict.fromkeys(column for row in rows for column in row))
        for cells in (columns, ["---"] * len(columns), *([row.get(column, "") for column in columns] for row in rows)):
            print("|", " | ".join(map(str, cells)), "|")
        for target, met in targets.items():
            print(f"\n{'Met' if met else 'MISSED'}: {target}", end="")
            missed += not met
        print(flush=True)
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
