"""How the market finds the price, and whose plans move on the way: from the DataCollector's records alone."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from mesa import DataCollector
from studies import Tables, run

import abm


def record(rule: str, quick: bool) -> DataCollector:
    """The nodes are fixed, so that every iteration has the same times."""
    side = [0.5, 1.5, 2 if quick else 4]
    model = abm.GrowthModel("bequest", rule=rule, intervals=20, record="all", grid={"a": side, "k": side})
    model.run_model()
    return model.datacollector


def analyse(collector: DataCollector) -> Tables:
    frame = collector.get_model_vars_dataframe().set_index("iteration")
    prices = collector.get_table_dataframe("market").pivot(index="iteration", columns="t", values="price")
    players = collector.get_table_dataframe("players")
    weight = collector.get_agent_vars_dataframe().groupby("player")["weight"].last()

    investment = players.pivot(index="iteration", columns=["player", "t"], values="i")
    revision = (investment - investment.iloc[-1]).abs().T.groupby("player").max()  # by player and iteration
    updates = frame[["status", "price_first", "max_imbalance"]].assign(
        price_gap=(prices - prices.iloc[-1]).abs().max(axis=1), investment_gap=weight @ revision
    )
    endowments = players.query("iteration == 0 and t == 0").set_index("player")[["a", "k"]]
    return {"updates": updates.reset_index(), "players": endowments.assign(revision=revision[0]).reset_index()}


def measure(quick: bool) -> Tables:
    found = {rule: analyse(record(rule, quick)) for rule in ("newton", "tatonnement")}
    return {
        title: pd.concat(tables[title].assign(rule=rule) for rule, tables in found.items())
        for title in ("updates", "players")
    }


def draw(figure: Figure, tables: Tables) -> None:
    gaps, plans = figure.subplots(1, 2)
    for rule, updates in tables["updates"].groupby("rule"):
        gaps.semilogy(updates["iteration"], updates["price_gap"].replace(0, np.nan), "o-", label=rule)
    gaps.set(xlabel="price updates", ylabel="largest gap to the final price")
    gaps.legend()
    for k, players in tables["players"].query("rule == 'newton'").groupby("k"):
        plans.plot(players["a"], players["revision"], "o-", label=f"k = {k:.2g}")
    plans.set(xlabel="initial goods $a$", ylabel="revision of investment, first to last")
    plans.legend()


if __name__ == "__main__":
    run("search-record", __doc__, measure, draw)
