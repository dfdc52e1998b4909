"""Seeded random and quasi-random samples of players."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from abm.errors import ScenarioError
from abm.population.distributions import correlate, read_correlation, read_marginal
from abm.population.entries import MAX_PLAYERS, Draft, sample_keys
from abm.util.checks import as_word, at, check_keys, whole


def draw(spec: Any, parameters: Sequence[str], holdings: Sequence[str], needed: Sequence[str]) -> Draft:
    """`correlation` is that of the first two holdings that are drawn."""
    where = "population.sample"
    check_keys(spec, where, [*sample_keys(holdings), *parameters], required=("size", *needed))
    size = whole(spec["size"], f"{where}.size", 1, MAX_PLAYERS)
    seed = whole(spec.get("seed", 0), f"{where}.seed", 0, 2**64 - 1)
    with at(f"{where}.method"):
        method = as_word(spec.get("method", "random"), ("random", "sobol", "halton"))
    correlation = read_correlation(spec, where)
    held = [name for name in holdings if name in spec]
    names = [*held, *sorted(set(spec) - set(sample_keys(holdings)))]
    if not names:
        raise ScenarioError(f"{where}: it draws nothing. Give a distribution for a holding or a parameter.")
    if correlation and len(held) < 2:
        raise ScenarioError(f"{where}.correlation: the sample does not draw two holdings to correlate. Remove it.")
    marginals = {name: read_marginal(spec[name], f"{where}.{name}") for name in names}
    scores = _scores(method, seed, size, names)
    if len(held) > 1:
        scores[1] = correlate(scores[0], scores[1], correlation)
    notes = [
        f"The distribution of {name} has no finite mean, so results will not settle as the sample grows."
        for name in held
        if not marginals[name].has_mean()
    ]
    return Draft({name: marginals[name].quantiles(z) for name, z in zip(names, scores)}, notes)


def _scores(method: str, seed: int, size: int, names: Sequence[str]) -> list[np.ndarray]:
    """Independent standard normals. A larger sample with the same seed begins with the smaller one."""
    if method == "random":
        return [np.random.default_rng([seed, *name.encode()]).standard_normal(size) for name in names]
    from scipy.stats import qmc

    engine = qmc.Sobol if method == "sobol" else qmc.Halton
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")  # Any size is valid; 2^n is best.
        points = engine(len(names), rng=np.random.default_rng(seed)).random(size)
    return list(special.ndtri(np.clip(points.T, 2**-31, 1 - 2**-31)))
