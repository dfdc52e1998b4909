"""Is the equilibrium price unique?

The 48 economies have θ in {0.25, 1, 4}, ξ in {0.1, 0.4}, b in {0, 0.8}, w in {0.25, 4} and T in {1, 5}, on 10
intervals. Each starts from 8 wavy price paths with levels from 0.1 to 10, and its runs agree to 1e-4. The least
singular value of dι/dp is always below the least direct effect (the grey line), and up to 21 times below, so the
direct effect alone does not settle uniqueness. Finer meshes do not bring the least of them closer to zero.

With falling supply it drops from 0.36 at s = 0 to 0.05 at s = 0.55. At s = 2.5, starts at 0.3, 1.35 and 3 lead to
three equilibria. Each clears the market to 4e-7 at 101 times, and no player's regret exceeds 1e-12. They need not be
all: from `initial_price=1.5` the price jumps from one branch to another. On an adaptive mesh that run stalls, and on
fixed intervals it clears the market at the nodes only, which `accuracy["price_error"]` shows.
"""

import itertools

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from studies import GREY, Tables, attempt, equilibrium, means, run

import abm

GRID: dict[str, list[float]] = {
    "theta": [0.25, 1, 4],
    "xi": [0.1, 0.4],
    "b": [0, 0.8],
    "w": [0.25, 4],
    "horizon": [1, 5],
}
SAME = 1e-4  # two prices that are this close everywhere count as one


def starts(count: int) -> list[str]:
    """Seeded price paths, with levels from 0.1 to 10 and waves of up to the same height."""
    draws = np.random.default_rng(0).uniform([-1, 0, 0, 0], [1, 1, 10, 2 * np.pi], (count, 4))
    return [f"{10**x:.3f}*(1 + {y:.3f}*sin({speed:.3f}*t + {phase:.3f}))" for x, y, speed, phase in draws]


def steepness(result: abm.Result) -> dict[str, float]:
    """The least singular value of dι/dp, and the least of Q_a + mean ∂Ξ/∂p at a node."""
    jacobian = result.jacobian()
    theta, b, s = (result.scenario.economy.parameters[name] for name in ("theta", "b", "s"))
    mean, p = means(result.players(jacobian.index)), result.price(jacobian.index)
    supply = theta * b**2 * mean.k / np.hypot(1, b * p) ** 3 - s / np.cosh(5 * (p - 1.35)) ** 2
    return {"sigma": np.linalg.svd(jacobian, compute_uv=False).min(), "direct": (mean.q_a + supply).min()}


def distinct(results: list[abm.Result]) -> list[abm.Result]:
    found: list[abm.Result] = []
    for result in filter(lambda result: result.converged, results):
        market = result.market()
        if all((market.price - other.price(market.t)).abs().max() > SAME for other in found):
            found.append(result)
    return found


def measure(quick: bool) -> Tables:
    grid: dict[str, list[float]] = {"horizon": [1]} if quick else GRID
    mesh, rows = {"intervals": 4 if quick else 10}, []
    for values in itertools.product(*grid.values()):
        settings = dict(zip(grid, values))
        results = [attempt(quick, initial_price=p, **settings, **mesh) for p in starts(3 if quick else 8)]
        found = distinct(results)
        counts = {"starts": len(results), "converged": sum(x.converged for x in results), "found": len(found)}
        rows.append(settings | counts | (steepness(found[0]) if found else {}))
    cases = pd.DataFrame(rows)
    summary = {"economies": len(cases), **cases[["starts", "converged"]].sum()}
    summary |= {"fewest": cases.found.min(), "most": cases.found.max(), "least_sigma": cases.sigma.min()}

    # A supply of capital that falls with the price, at a slope of up to s.
    slopes = [0, 0.2] if quick else np.arange(0, 13) / 20
    bent = [attempt(quick, s=s, initial_price=1.35, **mesh) for s in slopes]
    bend = pd.DataFrame(
        {"s": s, "status": result.status} | (steepness(result) if result.converged else {})
        for s, result in zip(slopes, bent)
    )
    several = distinct([equilibrium(quick, s=2.5, initial_price=level) for level in [0.3, 1.35, 3]])
    paths = pd.concat(result.market().assign(equilibrium=n) for n, result in enumerate(several))
    equilibria = pd.DataFrame(
        {
            "first_price": result.price(0),
            "last_price": result.price(1),
            "price_error": result.accuracy["price_error"],
            "imbalance": result.market().imbalance.abs().max(),
            "regret": result.regret().regret.max(),
            "largest_eigenvalue": np.linalg.eigvals(result.jacobian()).real.max(),
        }
        for result in several
    )
    return {
        "summary": pd.DataFrame([summary]),
        "bend": bend,
        "several": equilibria,
        "cases": cases,
        "paths": paths,
    }


def draw(figure: Figure, tables: Tables) -> None:
    cases, bend, several = figure.subplots(1, 3)
    direct, sigma = "least $Q_a$ + mean ∂Ξ/∂$p$", "least singular value of d$ι$/d$p$"
    for horizon, group in tables["cases"].groupby("horizon"):
        cases.loglog(group.direct, group.sigma, "o" if horizon == 1 else "^", label=f"$T$ = {horizon}")
    cases.axline((1, 1), (2, 2), color=GREY, linewidth=0.6)
    cases.set(title="Supply flat or rising in $p$", xlabel=direct, ylabel=sigma, xlim=(0.1, 10))
    bend.plot("s", "direct", data=tables["bend"], label=direct)
    bend.plot("s", "sigma", "o", data=tables["bend"], label="least singular value")
    bend.set(title="Supply falling in $p$", xlabel="steepest slope $s$ of supply", ylim=(0, 0.6))
    for n, path in tables["paths"].groupby("equilibrium"):
        stable = tables["several"].largest_eigenvalue[n] < 0
        several.plot(path.t, path.price, "k-" if stable else "k--", linewidth=1.1)
        label = "stable" if stable else "unstable"
        several.annotate(label, (0, path.price.iloc[0]), (0, 7), textcoords="offset points")
    several.set(title="Three equilibria at $s$ = 2.5", xlabel="time $t$", ylabel="price $p$")
    cases.legend(loc="lower right")
    bend.legend(loc="upper right")


if __name__ == "__main__":
    run("uniqueness", __doc__, measure, draw)
