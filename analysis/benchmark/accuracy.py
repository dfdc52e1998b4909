"""Both engines against the reference values, and against each other."""

import tomllib

import numpy as np

import abm
from analysis.benchmark.measure import Report, timed
from analysis.random_economies import random_economy
from tests.truth import CASES, ROUGH, WIDER, error, errors

ENGINES = "shooting", "compiled"


def cases() -> Report:
    rows, accurate, honest = [], True, True
    for name, case in CASES.items():
        abm.solve(name, engine="compiled", iterations=0).welfare()  # compiling has a section of its own
        row = {"case": name, "players": len(case["players"]["a0"])}
        for engine in ENGINES:
            result, seconds = timed(abm.solve, name, engine=engine)
            found, stated = errors(result, case), result.accuracy["price_error"]
            accurate &= max(found.values()) < (1e-6 if name == "paper" else 1e-4 if name in ROUGH else 1e-5)
            honest &= found["price"] <= 10 * stated + 5e-9  # the references have 8 decimals
            row |= {
                f"{engine}: updates": result.iterations,
                f"{engine}: s": f"{seconds:.2f}",
                f"{engine}: worst error": f"{max(found.values()):.0e}",
            }
            if engine == "shooting":
                row["price error: true, stated"] = f"{found['price']:.0e}, {stated:.0e}"
        rows.append(row)
    return rows, {
        "every reference value within 1e-5 (paper 1e-6; with corners or a singular horizon 1e-4)": accurate,
        "the true price error at most ten times the stated one": honest,
    }


def wider() -> Report:
    """The hard and wider cases, each solved once with the default settings: any compiling is in the time."""
    rows, accurate, honest = [], True, True
    for name, (path, case) in WIDER.items():
        result, seconds = timed(abm.solve, path)
        rows.append({"case": name, "status": result.status, "updates": result.iterations, "s": f"{seconds:.2f}"})
        if not result.status.ok:
            accurate = False
            continue
        found, stated = errors(result, case), result.accuracy["price_error"]
        doubt = max(case["two_meshes_agree_to"], case["second_method_agrees_to"])
        rough = path.parent.name == "hard" or "bounds" in tomllib.loads(path.read_text())["economy"]
        accurate &= max(found.values()) < max(1e-4 if rough else 1e-5, 3 * case["two_meshes_agree_to"])
        honest &= found["price"] <= 10 * stated + doubt
        rows[-1] |= {
            "worst error": f"{max(found.values()):.0e}",
            "price error: true, stated": f"{found['price']:.0e}, {stated:.0e}",
            "the reference's own": f"{doubt:.0e}",
        }
    return rows, {
        "every value within 1e-5 (hard or bounded 1e-4), or thrice the gap between the reference's meshes": accurate,
        "the true price error at most ten times the stated one, plus the reference's own": honest,
    }


def engines(count: int) -> Report:
    gaps = []
    for seed in range(count):
        scenario = random_economy(seed, longest=50)
        shooting, compiled = (abm.solve(scenario, engine=engine) for engine in ENGINES)
        times = np.linspace(0, scenario.economy.horizon, 301)
        holdings = (result.players(times)[["a", "k"]] for result in (compiled, shooting))
        gaps.append([error(compiled.price(times), shooting.price(times)), error(*holdings)])
    price, held = np.max(gaps, axis=0)
    row = {"random economies": count, "largest gap in price": f"{price:.0e}", "in a player's a or k": f"{held:.0e}"}
    return [row], {"the engines agree within 1e-5": max(price, held) < 1e-5}
