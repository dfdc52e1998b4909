"""How fast does the N-player price approach the mean-field price?

The mean-field price uses 32 × 32 Gaussian nodes, and differs from that of 16 × 16 by 1e-9. All runs share 10 intervals.

An equally weighted grid gives its edges too much weight, an error of the order of its spacing, N^(-1/2). Midpoints
give the square of the spacing. Random samples are within a tenth of σ/√N, where σ = 0.175 is the standard deviation of
(dι/dp)⁻¹ e at the worst time. Sobol's expected exponent is the usual rate of scrambled nets on smooth integrands,
and is not derived here. At N = 1,024 its median error is 24 times smaller than the root mean square.
"""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from studies import GREY, Tables, equilibrium, run

import abm

UNIFORM = {"distribution": "uniform", "low": 0.5, "high": 1.5}


def populations(side: int, seeds: int) -> dict[str, list[dict[str, Any]]]:
    """Ways to stand for the uniform density on the paper's square with side² players."""
    edges, middles = [0.5, 1.5, side], [0.5 + 0.5 / side, 1.5 - 0.5 / side, side]
    sample = {"size": side**2, "a": UNIFORM, "k": UNIFORM}
    return {
        "grid with edges": [{"grid": {"a": edges, "k": edges}}],
        "grid of midpoints": [{"grid": {"a": middles, "k": middles}}],
        "random": [{"sample": sample | {"method": "random", "seed": n}} for n in range(seeds)],
        "Sobol": [{"sample": sample | {"method": "sobol", "seed": n}} for n in range(seeds)],
    }


def spread(limit: abm.Result) -> float:
    """√N times the standard deviation of a random sample's price, at the node where it is largest."""
    jacobian = limit.jacobian()
    demand = limit.players(jacobian.index).pivot(index="t", columns="player", values="e")
    influence = -np.linalg.solve(jacobian, demand)
    return np.sqrt(influence**2 @ limit.welfare().weight.to_numpy()).max()


def measure(quick: bool) -> Tables:
    def solve(population: dict[str, Any]) -> abm.Result:
        """Every run has the same mesh, so that its error cancels."""
        settings = {"intervals": 4, "tolerance": 1e-6} if quick else {"intervals": 10, "tolerance": 1e-8}
        return equilibrium(quick, "bequest", population=population, engine="compiled", **settings)

    def distance(result: abm.Result) -> float:
        times = np.linspace(0, 1, 101)
        return np.abs(result.price(times) - limit.price(times)).max()

    rough, limit = (solve({"density": {"a": UNIFORM, "k": UNIFORM, "nodes": nodes}}) for nodes in [16, 32])
    rows = []
    for side in [4, 8, 16] if quick else [4, 8, 16, 32, 64]:
        for kind, group in populations(side, 8 if quick else 64).items():
            distances = np.array([distance(solve(population)) for population in group])
            error, median = np.sqrt(np.mean(distances**2)), np.median(distances)
            rows.append({"kind": kind, "players": side**2, "error": error, "median": median})
    errors = pd.DataFrame(rows)
    orders = pd.DataFrame(
        {"kind": kind, "exponent": np.polyfit(np.log(group.players), np.log(group.error), 1)[0]}
        for kind, group in errors.groupby("kind", sort=False)
    )
    reference = {"first_price": limit.price(0), "quadrature_error": distance(rough), "spread": spread(limit)}
    return {"errors": errors, "orders": orders, "reference": pd.DataFrame([reference])}


def draw(figure: Figure, tables: Tables) -> None:
    figure.set_size_inches(5.6, 3)
    axes, sizes = figure.subplots(), tables["errors"].players.unique()
    for marker, (kind, exponent) in zip("sDo^", tables["orders"].itertuples(index=False)):
        errors = tables["errors"][tables["errors"].kind == kind]
        axes.loglog(errors.players, errors.error, marker=marker, label=f"{kind}: $N^{{{exponent:.2f}}}$")
    predicted = tables["reference"].spread[0] / np.sqrt(sizes)
    axes.loglog(sizes, predicted, "--", color=GREY, zorder=1, label="random, predicted")
    axes.set(xlabel="players $N$", ylabel="largest error of the price over time")
    axes.set_xticks(sizes, sizes)
    axes.set_xticks([], minor=True)
    figure.legend(loc="outside right center")


if __name__ == "__main__":
    run("mean-field-limit", __doc__, measure, draw)
