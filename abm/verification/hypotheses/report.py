"""What `check` found, as text, HTML and a table."""

import html
import textwrap
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from abm.verification.hypotheses.departures import Departure

PROVED = "proved"
NOT_REFUTED = "not refuted"
VIOLATED = "violated"
NOT_JUDGED = "not judged"
INSIDE = "inside the formulas' domain"
_WIDTH = 100
_BEYOND = "Beyond the paper"

# For each group of hypotheses: its title, what follows if all hold, and what if one does not.
_GROUPS = {
    "existence": (
        "Existence of each player's optimum",
        "the existence theorem's hypotheses are met, at bounded prices in any range stated above",
        "The paper's existence theorem does not apply. An optimum may exist all the same.",
    ),
    "sufficiency": (
        "Optimality of the computed paths",
        "paths that solve the Hamiltonian system are optimal, at prices in any range stated above",
        "The paper's sufficient condition does not apply. Test the solved paths with result.regret().",
    ),
    "controls": (
        "The choice of the controls",
        "more consumption never harms, and h has at most one maximiser wherever the costates have their usual signs",
        "The solver needs h to be strictly concave in the controls, but not that u rises with c.",
    ),
}


class Finding(NamedTuple):
    group: str
    hypothesis: str
    verdict: str
    where: str


@dataclass(frozen=True, repr=False)
class Report:
    """The verdict on each hypothesis, and warnings about the scenario."""

    _name: str
    _findings: tuple[Finding, ...]
    singular_horizon: bool
    warnings: tuple[str, ...]
    _departures: tuple[Departure, ...] = ()

    @property
    def notes(self) -> tuple[str, ...]:
        """What the scenario has beyond the paper's class of economies, and how that was examined."""
        return tuple(departure.note for departure in self._departures)

    def frame(self) -> pd.DataFrame:
        """One row for each hypothesis, with columns `group hypothesis verdict where`."""
        return pd.DataFrame(self._findings)

    def _sections(self) -> list[tuple[str, list[Finding], str]]:
        sections = []
        uncovered = ", nor ".join(x.feature for x in self._departures if not x.is_covered)
        provisos = " and if ".join(x.proviso for x in self._departures if x.proviso)
        for group, (title, follows, fails) in _GROUPS.items():
            rows = [row for row in self._findings if row.group == group]
            verdicts = {row.verdict for row in rows}
            lead = "If the unproved hypotheses hold," if verdicts & {NOT_REFUTED, NOT_JUDGED} else "So"
            if group == "sufficiency" and provisos:
                follows += f", if {provisos}"
            conclusion = fails if VIOLATED in verdicts else f"{lead} {follows}."
            if group == "existence" and uncovered:
                conclusion = (
                    f"The paper's existence theorem does not cover {uncovered}. An optimum may exist all the same."
                )
            sections.append((title, rows, conclusion))
        return sections

    def __repr__(self) -> str:
        def fill(text: str, first: str, indent: int) -> str:
            return textwrap.fill(text, _WIDTH, initial_indent=first, subsequent_indent=" " * indent)

        lines = [f"The paper's hypotheses in {self._name!r}"]
        if any(row.where.endswith(INSIDE) for row in self._findings):
            lines.append(f"Each is examined {INSIDE}, unless it speaks of the whole space.")
        for title, rows, conclusion in self._sections():
            lines += ["", title]
            for row in rows:
                where = row.where.removesuffix(INSIDE).removesuffix("everywhere").removesuffix(", ")
                text = f"{row.hypothesis}: {where}" if where else row.hypothesis
                lines.append(fill(text, f"  {row.verdict:13}", 17))
            lines.append(fill(conclusion, "  ", 2))
        if self.notes:
            lines += ["", _BEYOND, *(fill(note, "  ", 4) for note in self.notes)]
        return "\n".join(lines + ["\n" + fill(warning, "Warning: ", 2) for warning in self.warnings])

    def _repr_html_(self) -> str:
        def row(*cells: str, tag: str = "td") -> str:
            style = f'colspan="{3 // len(cells)}" style="text-align:left"'
            return "<tr>" + "".join(f"<{tag} {style}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        rows = [row(f"Warning: {warning}", tag="th") for warning in self.warnings]
        for title, findings, conclusion in self._sections():
            rows += [row(title, tag="th"), *(row(*finding[1:]) for finding in findings), row(conclusion)]
        if self.notes:
            rows += [row(_BEYOND, tag="th"), *map(row, self.notes)]
        caption = f"The paper's hypotheses in <b>{html.escape(self._name)}</b>"
        return f"<table><caption>{caption}</caption>{''.join(rows)}</table>"
