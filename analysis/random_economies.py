"""Solve random well-posed economies, and check each answer against a second method.

    python analysis/random_economies.py [--count 200] [--engine shooting]

The second method shares no code with `abm`: it writes out all the players' Pontryagin equations by hand,
with the market-clearing price in closed form, and gives them to SciPy's `solve_bvp`.
"""

import argparse
import sys
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy.integrate import solve_bvp

import abm

FELICITY = {
    "log": "log(x)",
    "crra": "x**(1 - gamma)/(1 - gamma)",
    "cara": "-exp(-gamma*x)/gamma",
}


def random_economy(seed: int, longest: float = 200, players: int = 4) -> abm.Scenario:
    """A concave economy with a horizon from 0.5 to `longest`, and endowments from 0.03 to 30."""
    random = np.random.default_rng(seed)

    def spread(low: float, high: float, size: int | None = None) -> Any:
        return np.exp(random.uniform(np.log(low), np.log(high), size))

    kind = list(FELICITY)[seed % 3]
    gamma = {"log": 1.0, "crra": random.choice([spread(0.4, 0.9), spread(1.2, 4)]), "cara": spread(0.1, 1)}
    economy = {
        "horizon": spread(0.5, longest),
        "discount_rate": random.uniform(0, 0.08),
        "utility": "U(c) + alpha*U(a) - chi*i**2/2",
        "consumer_output": "A * k**theta",
        "capital_output": "xi*k",
        "depreciation": "-delta*k",
        "terminal_value": "b_a*U(a) + b_k*log(k)",
        "functions": {"U(x)": FELICITY[kind]},
        "parameters": {
            "gamma": gamma[kind],
            "alpha": spread(0.05, 1),
            "chi": spread(0.3, 4),
            "A": spread(0.5, 2),
            "theta": random.uniform(0.25, 0.8),
            "delta": (delta := spread(0.03, 0.2)),
            "xi": delta * random.uniform(0.7, 1.02),
            "b_a": spread(0.3, 3),
            "b_k": spread(0.3, 3),
        },
    }
    population = {
        "a": spread(0.03, 30, players),
        "k": spread(0.03, 30, players),
        "weight": spread(1, 5, players),
    }
    return abm.Scenario(economy, population, name=f"{kind}-{seed}")


def true_price_error(result: abm.Result) -> float:
    """The largest relative gap between the result's price and the second method's; NaN if that fails."""
    economy, players = result.scenario.economy, result.scenario.population
    x, rho, weight = argparse.Namespace(**economy.parameters), economy.discount_rate, players.weight
    cara = "exp" in economy.functions["U(x)"]

    def marginal(held: np.ndarray) -> np.ndarray:
        return np.exp(-x.gamma * held) if cara else held**-x.gamma

    def price(y: np.ndarray) -> np.ndarray:
        _, k, log_q_a, ratio = y.reshape(4, len(players), -1)
        return weight @ (ratio * np.exp(log_q_a) - x.chi * x.xi * k) / (weight @ np.exp(log_q_a))

    def rates(_: np.ndarray, y: np.ndarray) -> np.ndarray:
        """In a, k, log q_a and q_k / q_a."""
        (a, k, log_q_a, ratio), p = y.reshape(4, len(players), -1), price(y)
        c = -log_q_a / x.gamma if cara else np.exp(-log_q_a / x.gamma)
        i = (ratio - p) * np.exp(log_q_a) / x.chi
        interest = x.alpha * marginal(a) / np.exp(log_q_a)
        product = x.A * x.theta * k ** (x.theta - 1) + p * x.xi
        saving = x.A * k**x.theta - c - p * (i - x.xi * k)
        return np.vstack([saving, i - x.delta * k, rho - interest, (interest + x.delta) * ratio - product])

    def ends(first: np.ndarray, last: np.ndarray) -> np.ndarray:
        (a0, k0, *_), (a, k, log_q_a, ratio) = first.reshape(4, -1), last.reshape(4, -1)
        q_a = x.b_a * marginal(a)
        return np.hstack([a0 - players.a, k0 - players.k, log_q_a - np.log(q_a), ratio * q_a * k / x.b_k - 1])

    times = economy.horizon * np.sin(np.linspace(0, np.pi / 2, 500)) ** 2
    paths = result.players(times)
    guess = np.stack([paths.a, paths.k, np.log(paths.q_a), paths.q_k / paths.q_a]).reshape(-1, len(times))
    with np.errstate(all="ignore"):
        solution = solve_bvp(rates, ends, times, guess, tol=1e-7, max_nodes=10_000)
    if not solution.success:
        return np.nan
    truth = price(solution.y)
    return float(np.max(np.abs(result.price(solution.x) - truth) / (1 + np.abs(truth))))


def trial(seed: int, engine: str) -> dict[str, Any]:
    scenario, began = random_economy(seed), time.process_time()
    with warnings.catch_warnings(action="ignore", category=abm.ConvergenceWarning):
        result = abm.solve(scenario, engine=engine)
    return {
        "economy": scenario.name,
        "horizon": scenario.economy.horizon,
        "status": result.status,
        "updates": result.iterations,
        "seconds": time.process_time() - began,
        "stated": result.accuracy["price_error"],
        "true": true_price_error(result) if result.converged else np.nan,
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--engine", default="shooting")
    options = parser.parse_args()
    rows = []
    for seed in range(options.first, options.first + options.count):
        rows.append(trial(seed, options.engine))
        print(*(f"{x:.3g}" if isinstance(x, float) else x for x in rows[-1].values()), sep="\t", flush=True)
    table = pd.DataFrame(rows)
    solved = table[table.status == "converged"]
    wrong = int((solved.true > 10 * solved.stated).sum())
    print(f"{len(solved)} of {len(table)} converged; the second method solved {solved.true.count()} of those.")
    print(
        f"True price error: at most {solved.true.max():.1e}, and {(solved.true / solved.stated).max():.1f}",
        end=" ",
    )
    print(f"times the stated one. Wrongly called converged: {wrong}.")
    print(f"Seconds: median {table.seconds.median():.1f}, largest {table.seconds.max():.1f}.")
    return int(wrong > 0 or len(solved) < 0.98 * len(table))


if __name__ == "__main__":
    sys.exit(main())
