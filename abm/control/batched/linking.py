"""Compile kernels on first use, and an economy's derived functions as one routine that kernels call by address."""

import re
from collections.abc import Callable
from types import FunctionType, ModuleType
from typing import Any

import numba
import numpy as np

from abm.control.batched import cache, elementary
from abm.control.batched.bare import bare_type
from abm.control.batched.lanes import OPTIONS, inlined

ARITHMETIC = {key: OPTIONS[key] for key in ("error_model", "fastmath", "_nrt")}


def launch(kernel: Callable[..., None], *arguments: Any) -> None:
    entry_point(kernel, *arguments)(*arguments)


def entry_point(kernel: Callable[..., None], *arguments: Any) -> Callable[..., None]:
    """The kernel's machine code, for arguments of these types."""

    def build(cached: bool) -> Any:
        signature = tuple(map(bare_type, arguments))
        function = numba.njit(signature, cache=cached, nogil=True, no_cfunc_wrapper=True, **ARITHMETIC)(kernel)
        return function.overloads[signature]

    return cache.compiled(kernel.__name__, build).entry_point


def plain(array: np.ndarray, kind: type = float) -> np.ndarray:
    """Contiguous and writable: Numba would compile again for any other kind of array."""
    array = np.asarray(array, kind, order="C")
    return array if array.flags.behaved else array.copy()


def economy_function(routine: Callable[..., None], source: str, stride: int) -> Any:
    """`routine`, in which the global `economy` is a module with this source. Its constants are `stride` apart."""
    name = f"economy_{cache.digest(source)}"
    return cache.compiled(name, lambda cached: build_economy(routine, source, stride, name, cached))


def build_economy(routine: Callable[..., None], source: str, stride: int, name: str, cached: bool) -> Any:
    # Machine code from different processes is linked by name, so every function carries its economy's.
    economy = ModuleType(name)
    vars(economy)["elementary"] = elementary
    source = re.sub(r"\bnp\.(exp|log|power)\(", r"elementary.\1(", source)
    exec(re.sub(r"\bx\[(\d+)\]", rf"x[\1 * {stride}]", source), vars(economy))
    for function in vars(economy).values():
        if isinstance(function, FunctionType) and function.__module__ == name:
            function.__module__, function.__qualname__ = routine.__module__, f"{name}_{function.__name__}"
            inlined(function)
    run = FunctionType(routine.__code__, routine.__globals__ | {"economy": economy})
    run.__qualname__ = name
    signature = numba.void(numba.intp, numba.types.CPointer(numba.float64))
    return numba.cfunc(signature, cache=cached, **ARITHMETIC)(run)
