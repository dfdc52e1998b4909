"""When does tâtonnement converge, and how fast?

Runs start from p = 1, on 10 intervals. The eigenvalues of `bequest` are real, from -0.898 to -0.366. At ten of eleven
step sizes the measured factor is within 2e-4 of the prediction. At μ = 1.6 it is 0.428 against 0.437, because the two
ends of the spectrum decay almost equally fast, and the run ends before one dominates. At 0.98 of the largest step,
runs converge by the predicted factor of 0.96, in 175 to 338 updates.

dι/dp is the direct effect -Q_a(t) on its diagonal, plus an indirect effect through the costates. In the published run
the latter is small: the eigenvalues are within 0.02 of -Q_a at the nodes, and after ten updates the imbalance is
within 0.001 of (1 - μ Q_a)¹⁰ ι₀.
"""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from studies import BLUE, GREY, ORANGE, Tables, attempt, equilibrium, means, run

import abm

NOISE = 1e-8  # imbalances below this show the players' tolerance, not the rule
ECONOMIES = [("bequest", 1), ("bequest", 5), ("two-sector", 2), ("nonseparable", 1)]  # with their horizons


def rate(result: abm.Result) -> float:
    """The factor by which the imbalance shrinks in an update, over the last four above the noise."""
    sizes = result.history().groupby("iteration").imbalance.apply(np.linalg.norm)
    sizes = sizes[sizes.cummin() > NOISE].to_numpy()
    return (sizes[-1] / sizes[-5]) ** (1 / 4)


def spectrum(quick: bool, name: str, **settings: Any) -> np.ndarray:
    """The eigenvalues of dι/dp at the equilibrium."""
    return np.linalg.eigvals(equilibrium(quick, name, **settings).jacobian())


def contraction(eigenvalues: np.ndarray, step: float) -> float:
    return np.abs(1 + step * eigenvalues).max()


def largest_step(eigenvalues: np.ndarray) -> float:
    return (-2 * eigenvalues.real / np.abs(eigenvalues) ** 2).min()


def limits(quick: bool, name: str, **settings: Any) -> list[dict[str, Any]]:
    """Run to the end on each side of the predicted limit, from a price of 1."""
    eigenvalues, rows = spectrum(quick, name, **settings), []
    limit = largest_step(eigenvalues)
    for share in [0.8, 1.2] if quick else [0.98, 1.02]:
        step = share * limit
        result = attempt(quick, name, rule="tatonnement", step_size=step, **settings)
        rows.append(
            {"economy": name, "horizon": settings["horizon"], "limit": limit, "share": share}
            | {"status": result.status, "updates": result.iterations}
            | {"predicted": contraction(eigenvalues, step), "measured": rate(result)}
        )
    return rows


def measure(quick: bool) -> Tables:
    mesh = {"intervals": 4 if quick else 10}
    eigenvalues = spectrum(quick, "bequest", **mesh)
    length = {"iterations": 16} if quick else {"iterations": 200, "tolerance": 1e-10}
    rates = pd.DataFrame(
        {
            "step_size": step,
            "predicted": contraction(eigenvalues, step),
            "measured": rate(attempt(quick, "bequest", rule="tatonnement", step_size=step, **mesh, **length)),
        }
        for step in ([0.8] if quick else np.arange(1, 12) / 5)
    )
    curve = pd.DataFrame({"step_size": np.linspace(0, 1.1 * largest_step(eigenvalues), 2001)})
    curve["predicted"] = [contraction(eigenvalues, step) for step in curve.step_size]
    trials = [limits(quick, name, horizon=T, **mesh) for name, T in ECONOMIES[: 1 if quick else None]]
    return {
        "spectrum": pd.DataFrame({"real": eigenvalues.real, "imaginary": eigenvalues.imag}),
        "rates": rates,
        "best": curve.nsmallest(1, "predicted"),
        "limit": pd.concat(map(pd.DataFrame, trials)),
        "curve": curve,
        "published": published(quick),
    }


def published(quick: bool) -> pd.DataFrame:
    """The published run node by node: its spectrum, and its imbalance before and after the updates."""
    result = attempt(quick, "paper")
    imbalance = result.history().pivot(index="t", columns="iteration", values="imbalance")
    mean = means(result.players(imbalance.index))
    return pd.DataFrame(
        {
            "mean_k": mean.k,
            "mean_q_a": mean.q_a,
            "eigenvalue": np.sort(np.linalg.eigvals(result.jacobian()).real),
            "before": imbalance[0],
            "after": imbalance[result.iterations],
            "predicted": imbalance[0] * (1 - result.scenario.market.step_size * mean.q_a) ** result.iterations,
        }
    ).reset_index()


def draw(figure: Figure, tables: Tables) -> None:
    rates, modes, left = figure.subplots(1, 3)
    rates.plot("step_size", "predicted", data=tables["curve"], label="max |1 + $μλ$|")
    rates.plot("step_size", "measured", "o", data=tables["rates"], label="measured")
    rates.axhline(1, color=GREY, linewidth=0.6)
    rates.set(title="With a terminal value", xlabel="step size $μ$", ylabel="contraction per update")
    rates.set_ylim(top=1.25)

    nodes = tables["published"]
    modes.plot(nodes.t, -nodes.mean_q_a, label="$-Q_a(t)$")
    modes.plot(nodes.t, nodes.eigenvalue, "o", label="eigenvalues, in order")
    modes.set(title="Published run: spectrum", xlabel="time $t$", ylabel="eigenvalue $λ$ of d$ι$/d$p$")
    modes.set_ylim(top=0.12)
    left.plot(nodes.t, nodes.before, "--", color=GREY, label="at the start, $ι_0$")
    left.plot(nodes.t, nodes.predicted, color=BLUE, label="$(1 - μQ_a)^{10}\\,ι_0$")
    left.plot(nodes.t, nodes.after, "o", color=ORANGE, label="after ten updates")
    left.set(title="Published run: imbalance", xlabel="time $t$", ylabel="imbalance $ι$")
    for axes in figure.axes:
        axes.legend()


if __name__ == "__main__":
    run("tatonnement", __doc__, measure, draw)
