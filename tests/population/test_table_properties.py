"""A random table in a random form gives the same players or a refusal, never other players."""

import random

import pandas as pd
import pytest

from abm.errors import ScenarioError
from tests.population.writers import WRAPPINGS, WRITERS, written


def random_table(rng):
    """Its numbers are quarters, which every format holds exactly."""
    size, scale = rng.choice([2, 3, 5, 30]), rng.choice([40, 40_000, 4_000_000])
    step = rng.choice([1, 0.25])
    columns = {name: [rng.randint(-scale // 8, scale) * step for _ in range(size)] for name in "ak"}
    extras = {
        "id": lambda: rng.choice([list(range(1, size + 1)), rng.sample(range(1, 999), size)]),
        "label": lambda: [f"{rng.choice(['H', 'van Dyke, ', 'O Neil '])}{n}" for n in range(size)],
        "age": lambda: [rng.randint(18, 90) for _ in range(size)],
        "note": lambda: [rng.choice(["", "", "late"]) for _ in range(size)] if rng.random() < 0.5 else [""] * size,
    }
    columns |= {name: make() for name, make in extras.items() if rng.random() < 0.5}
    order = [name for name in ("id", "label", "age", "a", "k", "note") if name in columns]
    return pd.DataFrame(columns)[order if rng.random() < 0.7 else rng.sample(order, len(order))]


def random_text(rng, frame):
    separator, mark = rng.choice([(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), ("|", ".")])
    grouping, flags, quotes = rng.choice(["", "", ","]), rng.choice([[""], [""], ["", " p", " e"]]), rng.random() < 0.3

    def cell(value, title=None):
        if isinstance(value, str):
            return f'"{value}"' if quotes or separator in value else value
        if title not in ("a", "k"):
            return str(value)
        text = f"{value:{grouping}}".translate({ord("."): mark, ord(","): "," if mark == "." else "."})
        return f'"{text}"' if separator in text else text + rng.choice(flags)

    titles = list(frame.columns)
    rows = [[cell(x, title) for x, title in zip(row, titles)] for row in frame.astype(object).to_numpy().tolist()]
    header = [cell(title) for title in titles]
    match rng.choice(["plain", "row names", "trailing", "all trailing", "column numbers", "years", "index"]):
        case "row names":
            names = rng.sample(range(1, rng.choice([1, 3]) * len(rows) + 1), len(rows))
            names = sorted(names) if rng.random() < 0.7 else names
            rows = [[cell(str(name)), *row] for name, row in zip(names, rows)]
        case "trailing":
            rows = [[*row, ""] for row in rows]
        case "all trailing":
            header, *rows = ([*row, ""] for row in (header, *rows))
        case "column numbers":
            rows.insert(0, [f"({j + 1})" for j in range(len(titles))])
        case "years" if "id" in titles or "label" in titles:
            rows.insert(0, ["2019" if title in ("a", "k") else "" for title in titles])
        case "index":
            header, rows = ["", *header], [[str(n), *row] for n, row in enumerate(rows)]
    if rng.random() < 0.2:
        rows.insert(rng.randrange(len(rows)), rng.choice([[], [""] * len(header)]))
    above = rng.choice([[], [], ["Table 3: Holdings, 2019", ""]])
    below = rng.choice([[], [""], ["", "Source: our survey, second wave"], ["Source: our survey"]])
    text = rng.choice(["\n", "\r\n", "\r"]).join([*above, *map(separator.join, [header, *rows]), *below])
    return text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))


def is_read(read, rng, frame, content):
    try:
        population = read(rng.choice(list(WRAPPINGS.values()))(content), drop_missing=rng.random() < 0.3)
    except ScenarioError:
        return False
    assert (population.a.tolist(), population.k.tolist()) == (frame["a"].tolist(), frame["k"].tolist()), content
    assert "label" not in frame or population.labels.tolist() == frame["label"].tolist(), content
    return True


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_random_text(read, seed):
    rng = random.Random(seed)
    frames = [random_table(rng) for _ in range(60)]
    assert sum(is_read(read, rng, frame, random_text(rng, frame)) for frame in frames) > len(frames) / 2


@pytest.mark.parametrize("suffix", WRITERS)
def test_random_tables_in_every_format(read, suffix):
    rng = random.Random(suffix)
    for frame in (random_table(rng) for _ in range(4)):
        assert is_read(read, rng, frame, written(frame, suffix))
