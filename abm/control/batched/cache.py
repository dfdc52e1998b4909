"""Compile a function once, and keep its machine code on disk. A cache that cannot be used is done without."""

import hashlib
import os
import shutil
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
import platformdirs

from abm.errors import ScenarioError
from abm.util.machine import check_writable, without_collecting

_PASSES = "barrier", "description", "evaluation", "passes", "sizes", "step"
_TRANSFERS = "nested", "packing", "responses", "sensitivities"
_COMPILED = *_PASSES, *_TRANSFERS, "conditions", "crossings", "kernel", "layout", "options", "riccati"
_SOURCES = (
    "control/batched/*.py",
    *(f"control/interior_point/{name}.py" for name in _COMPILED),
    "control/pontryagin/linear.py",
    "control/pontryagin/newton.py",
    "control/pontryagin/sampling.py",
    "control/radau_rule.py",
    "economy/pointwise.py",
)
_LOCK = threading.Lock()
_READY: dict[str, Any] = {}


def available() -> bool:
    """Whether Numba compiles. The kernels cannot run as plain Python."""
    return not numba.config.DISABLE_JIT


def digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:20]


@cache
def _version() -> str:
    """Numba notices changes to a function's own file only, so cover all that machine code draws on."""
    package = Path(__file__).parents[2]
    files = sorted(file for pattern in _SOURCES for file in package.glob(pattern))
    sources = [file.read_text(encoding="utf-8") for file in files]
    return digest("".join([numba.__version__, llvmlite.binding.get_host_cpu_name(), *sources]))


def folder() -> Path:
    root = os.environ.get("MFG_GROWTH_CACHE") or numba.config.CACHE_DIR or platformdirs.user_cache_dir("mfg-growth")
    return Path(root, _version())


def holds(name: str) -> bool:
    """Whether code of this name has been kept."""
    return os.path.isdir(folder() / name) and any((folder() / name).glob("*.seal"))  # noqa: PTH112 (never raises)


def compiled(name: str, build: Callable[[bool], Any]) -> Any:
    """The result of `build(cache)`, called once for each name."""
    if not available():
        raise ScenarioError(
            "solver.engine: this run needs compiled code, and NUMBA_DISABLE_JIT turns the compiler off. "
            'Unset that variable. An economy with no corners can also do without, with engine = "shooting".'
        )
    with _LOCK:
        if name not in _READY:
            with ThreadPoolExecutor(1) as compiler:  # on this thread, LLVM's callbacks would swallow a Ctrl-C
                _READY[name] = compiler.submit(_build_in, folder() / name, build).result()
        return _READY[name]


def _build_in(place: Path, build: Callable[[bool], Any]) -> Any:
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(place)
    try:
        place.mkdir(parents=True, exist_ok=True)
        check_writable(place)
        seals = _seals(place)
        for file, seal in seals.items():  # Numba would run damaged machine code.
            if not seal.exists():
                file.unlink(missing_ok=True)
        with without_collecting():
            built = build(True)
        for seal in _seals(place).values():
            seal.touch()
        return built
    except Exception:  # read-only or full; a fault of our own is raised again below
        shutil.rmtree(place, ignore_errors=True)
        return build(False)
    finally:
        numba.config.CACHE_DIR = usual


def _seals(place: Path) -> dict[Path, Path]:
    """Numba's files, each with the empty file, named by its checksum, that shows it to be as Numba wrote it."""
    return {file: place / f"{hashlib.sha256(file.read_bytes()).hexdigest()}.seal" for file in place.rglob("*.nb[ci]")}
