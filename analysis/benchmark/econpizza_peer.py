"""The peer: `forever` in econpizza, with every player's Pontryagin conditions stacked by the trapezoidal rule.

A script for an interpreter that has econpizza. It reads {"a", "k", "skill", "step", "t"} as JSON from standard input.
After each of two solves it prints a line of JSON, with the seconds and the price at the times t.
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import econpizza
import numpy as np

_HORIZON = 150  # where the steady state is taken to be reached
_RATES = {
    "a": "({skill}*{k}**0.35 + 0.08*{p}**2 - 1/{qa} - {p}*({qk} - {p}*{qa})/2)",
    "k": "(({qk} - {p}*{qa})/2 - 0.1*{k})",
    "qa": "(0.05*{qa} - 0.1/{a})",
    "qk": "(0.15*{qk} - 0.35*{skill}*{qa}*{k}**(-0.65))",
}


def _model(skills: list[float], step: float) -> str:
    """The model's file. A period holds the a and k of a cell's end, and the costates and price of its start."""
    equations, demands, guesses = [], [], {"p": 1.69}
    for n, skill in enumerate(skills):
        start = {"a": f"a{n}Lag", "k": f"k{n}Lag", "qa": f"qa{n}", "qk": f"qk{n}", "p": "p"}
        end = {"a": f"a{n}", "k": f"k{n}", "qa": f"qa{n}Prime", "qk": f"qk{n}Prime", "p": "pPrime"}
        for name, rate in _RATES.items():
            both = " + ".join(rate.format(skill=skill, **side) for side in (start, end))
            equations.append(f"{end[name]} = {start[name]} + {step / 2}*({both})")
        demands.append(f"qk{n} - p*qa{n}")
        guesses |= {f"a{n}": 2.2 * skill, f"k{n}": 1.3 * skill, f"qa{n}": 0.85 / skill, f"qk{n}": 1.7 / skill}
    equations.append(f"({' + '.join(demands)})/{2 * len(skills)} = 0.08*p")
    return "\n".join(
        [
            f"variables: [{', '.join(guesses)}]\nparameters: [unused]\nequations:",
            *(f"    ~ {equation}" for equation in equations),
            "steady_state:\n    fixed_values:\n        unused: 1\n    init_guesses:",
            *(f"        {name}: {value}" for name, value in guesses.items()),
            "",
        ]
    )


def main(a: list[float], k: list[float], skill: list[float], step: float, t: list[float]) -> None:
    began = time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "forever.yml")
        path.write_text(_model(skill, step))
        model = econpizza.load(str(path), verbose=False)
    model.solve_stst(verbose=False)
    start = model["stst"] | {f"a{n}": x for n, x in enumerate(a)} | {f"k{n}": x for n, x in enumerate(k)}
    for _ in range(2):
        paths, _ = model.find_path(init_state=start.values(), horizon=round(_HORIZON / step), verbose=False)
        price = np.asarray(paths)[1:, list(model["var_names"]).index("p")]
        seconds = time.perf_counter() - began
        price = np.interp(t, step * np.arange(len(price)), price)
        print(json.dumps({"seconds": seconds, "price": price.tolist()}), flush=True)
        began = time.perf_counter()


if __name__ == "__main__":
    main(**json.load(sys.stdin))
