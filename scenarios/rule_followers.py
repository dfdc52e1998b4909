"""What does a rule of thumb cost those who follow it, and what does it do to those who optimise?"""

from pathlib import Path

import abm


class Saver(abm.Player):
    """Consumes a fixed share of its output, and invests less when capital is dear."""

    def choose(self, a: float, k: float, p: float, t: float) -> tuple[float, float]:
        return 0.6 * k, 0.1 * k + 0.2 * (1.2 - p)


scenario = abm.load_scenario("bequest", grid={"a": [0.5, 1.5, 3], "k": [0.5, 1.5, 3]})
classes = [Saver, abm.Player] * 4 + [Saver]
comparison = abm.compare(abm.solve(scenario), abm.solve(scenario, player_class=classes))
welfare = comparison.welfare().assign(kind=[kind.__name__ for kind in classes])
print(welfare.groupby("kind")["gain"].mean().round(4).to_string())

folder = Path("results/rule_followers")
folder.mkdir(parents=True, exist_ok=True)
comparison.plot(names=("all optimise", "five follow the rule")).savefig(folder / "comparison.png", dpi=200)
