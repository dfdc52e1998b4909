"""Clocks, populations and fresh processes for the benchmark."""

import multiprocessing
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import pandas as pd

# A section's table, and whether each of its targets is met.
Report = tuple[list[dict[str, Any]], dict[str, bool]]


def timed(function: Callable[..., Any], *arguments: Any, repeats: int = 1, **keywords: Any) -> tuple[Any, float]:
    """The function's value, and the median of its wall-clock seconds."""
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        value = function(*arguments, **keywords)
        seconds.append(time.perf_counter() - began)
    return value, float(np.median(seconds))


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def lognormal(size: int) -> pd.DataFrame:
    return pd.DataFrame(np.random.default_rng(0).lognormal(0, 0.5, (size, 2)), columns=["a", "k"])
