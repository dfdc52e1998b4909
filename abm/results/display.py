"""A result in a notebook."""

from html import escape

from abm.results import columns
from abm.results.solution import Solution


def as_html(result: Solution) -> str:
    """Only what is known already, so that showing a million players costs nothing."""
    timeline = result.timeline
    ending = timeline.ending
    bracket = ")" if ending.unbounded or ending.endless else "]"
    rows = {
        "status": str(result.status),
        "message": result.message,
        "players": f"{len(result.scenario.population):,}",
        "engine": result.engine,
        "time": f"[{timeline.starts[0]:g}, {timeline.horizon:g}{bracket}",
        "surprises": ", ".join(f"t = {t:g}" for t in timeline.starts[1:]),
    }
    ends = timeline.even(1)
    for name, values in columns.prices(result, ends).items():
        rows.setdefault(name, ", ".join(f"{price:.6g} at t = {t:g}" for t, price in zip(ends, values)))
    rows["accuracy"] = ", ".join(f"{name} {error:.1e}" for name, error in result.accuracy.items())
    body = "".join(
        f'<tr><th style="text-align:left">{key}</th><td style="text-align:left">{escape(text)}</td></tr>'
        for key, text in rows.items()
        if text
    )
    return f"<table><caption>Result of <b>{escape(result.scenario.name)}</b></caption>{body}</table>"
