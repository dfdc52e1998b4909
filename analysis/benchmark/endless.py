"""`forever` against econpizza, which runs in the interpreter that ECONPIZZA_PYTHON names."""

import json
import os
import subprocess
import tempfile
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

import abm
from analysis.benchmark.measure import Report, in_new_process, lognormal, timed
from tests.truth import WIDER, error

_PEER = Path(__file__).with_name("econpizza_peer.py")
_SCENARIO, _CASE = WIDER["forever"]
_OWN_PLAYERS = {"a": _CASE["players"]["a0"], "k": _CASE["players"]["k0"], "skill": [0.8, 1.0, 1.4]}

_Players = dict[str, list[float]]
_Solves = list[dict[str, Any]]  # the seconds and the price of a first solve, and of a repeated one


def econpizza(sizes: list[int], step: float, limit: float) -> Report:
    python = os.environ.get("ECONPIZZA_PYTHON")
    if not python:
        return [
            {"not run": "install econpizza in an environment of its own, and set ECONPIZZA_PYTHON to its Python"}
        ], {}
    rows, targets = [], {}
    for size in sizes:
        if size == len(_OWN_PLAYERS["a"]):
            players, truth, source = _OWN_PLAYERS, _CASE["price"], "the reference"
        else:
            players = lognormal(size).assign(skill=np.linspace(0.8, 1.4, size)).to_dict("list")
            truth = abm.solve(_SCENARIO, population=players, tolerance=1e-9).price(_CASE["t"])
            source = "ours at 1e-9"
        with tempfile.TemporaryDirectory() as folder, patch.dict(os.environ, MFG_GROWTH_CACHE=folder):
            ours = in_new_process(_ours, players)
        theirs, trouble = _theirs(python, players, step, limit)
        for solver, solves, note in (("abm.solve", ours, ""), (f"econpizza, step {step}", theirs, trouble)):
            row = {"players": size, "solver": solver}
            row |= {name: f"{solve['seconds']:.2f}" for name, solve in zip(("first: s", "repeated: s"), solves)}
            if solves:
                row |= {"price error": f"{error(solves[-1]['price'], truth):.0e}", "against": source}
            rows.append(row | ({"note": note} if note else {}))
        for name, our, their in zip(("first", "repeated"), ours, theirs):
            targets[f"{size} players: a faster {name} solve"] = our["seconds"] < their["seconds"]
        if theirs:
            our_error, their_error = (error(solves[-1]["price"], truth) for solves in (ours, theirs))
            targets[f"{size} players: at least as accurate"] = our_error <= their_error
    return rows, targets


def _ours(players: _Players) -> _Solves:
    solves = (timed(abm.solve, _SCENARIO, population=players) for _ in range(2))
    return [{"seconds": seconds, "price": result.price(_CASE["t"])} for result, seconds in solves]


def _theirs(python: str, players: _Players, step: float, limit: float) -> tuple[_Solves, str]:
    """The solves that the peer finished, and what stopped it, if anything."""
    task = json.dumps(players | {"step": step, "t": _CASE["t"]}).encode()
    try:
        done = subprocess.run([python, _PEER], input=task, capture_output=True, timeout=limit)
    except subprocess.TimeoutExpired as late:
        output, trouble = late.stdout or b"", f"stopped after {limit:g} s"
    else:
        last_words = "".join(done.stderr.decode().strip().splitlines()[-1:])
        output, trouble = done.stdout, f"exit status {done.returncode}: {last_words}" if done.returncode else ""
    return [json.loads(line) for line in output.splitlines() if line.startswith(b"{")], trouble
