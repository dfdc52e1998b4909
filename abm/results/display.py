"""A result in a notebook."""

from html import escape

from abm.results.solution import Solution


def as_html(result: Solution) -> str:
    """Only what is known already, so that showing a million players costs nothing."""
    timeline, last = result.timeline, result.plans.problem
    ends = timeline.even(1)
    rows = {
        "status": str(result.status),
        "message": result.message,
        "players": f"{len(last):,}",
        "engine": result.engine,
        "time": f"[{ends[0]:g}, {timeline.horizon:g}{')' if last.ending.unbounded or last.ending.endless else ']'}",
        "surprises": ", ".join(f"t = {t:g}" for t in timeline.starts[1:]),
        "price": ", ".join(f"{price:.6g} at t = {t:g}" for t, price in zip(ends, timeline.price(ends))),
        "accuracy": ", ".join(f"{name} {error:.1e}" for name, error in result.accuracy.items()),
    }
    body = "".join(
        f'<tr><th style="text-align:left">{key}</th><td style="text-align:left">{escape(text)}</td></tr>'
        for key, text in rows.items()
        if text
    )
    return f"<table><caption>Result of <b>{escape(result.scenario.name)}</b></caption>{body}</table>"
