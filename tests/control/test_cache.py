"""Compiled code on disk. The processes here compile an economy's own code only, which is quick."""

import _thread
import ctypes
import os
import subprocess
import sys
import time

import pytest

import abm
from abm.cli.compiling import compile_ahead
from abm.control.batched import cache
from abm.control.problem import pose
from tests.truth import quadratic

COMPILE = """
import abm
from abm.control.batched import tasks
from abm.control.batched.linking import economy_function
from abm.control.problem import pose
source = pose(abm.load_scenario("price-formation")).hamiltonian.source(*tasks.FUNCTIONS)
print(economy_function(tasks.run, source, tasks.LANES).cache_hits)
"""


def start(code, folder):
    environment = os.environ | {"MFG_GROWTH_CACHE": str(folder)}
    return subprocess.Popen(
        [sys.executable, "-W", "error::UserWarning", "-c", code],
        env=environment,
        stdout=-1,
        stderr=-1,
        text=True,
    )


def output(process):
    out, err = process.communicate(timeout=300)
    assert (process.returncode, err) == (0, "")
    return out.strip()


@pytest.mark.slow
def test_two_processes_share_a_cache_and_damage_does_no_harm(tmp_path):
    for process in [start(COMPILE, tmp_path) for _ in range(2)]:
        output(process)
    assert output(start(COMPILE, tmp_path)) == "1"
    for suffix, first, count in ((".nbc", 1000, 4096), (".nbi", 100, 1)):
        (file,) = tmp_path.rglob(f"*{suffix}")
        whole = file.read_bytes()
        file.write_bytes(whole[:first] + bytes(255 - x for x in whole[first : first + count]) + whole[first + count :])
        assert output(start(COMPILE, tmp_path)) == "0"
    assert output(start(COMPILE, tmp_path)) == "1"


@pytest.mark.slow
def test_a_compiler_that_is_turned_off_is_named(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    process = start("import abm; abm.solve('price-formation', engine='compiled')", tmp_path)
    error = process.communicate(timeout=300)[1].splitlines()[-1]
    assert "ScenarioError" in error and "NUMBA_DISABLE_JIT" in error


@pytest.mark.slow
def test_a_cache_that_cannot_be_written_is_done_without(tmp_path):
    (tmp_path / "file").touch()  # unlike a read-only folder, this stops the superuser too
    assert output(start(COMPILE, tmp_path / "file" / "cache")) == "0"


@pytest.mark.slow
def test_importing_compiles_nothing(tmp_path):
    code = "import sys; from abm import *; print('numba' in sys.modules)"
    assert output(start(code, tmp_path)) == "False"
    assert not list(tmp_path.iterdir())


def test_parameters_and_populations_never_recompile(monkeypatch):
    scenario = quadratic("supply", population={"a": [0], "k": [1], "supply": [1.0]}, engine="compiled")
    abm.solve(scenario).players()
    monkeypatch.setattr(cache, "_build_in", lambda *_: pytest.fail("it compiled again"))
    crowd = {"a": [0] * 40, "k": range(40), "supply": range(40)}
    for overrides in (
        {"supply": 2},
        {"population": crowd},
        {"horizon": 3, "discount_rate": 0.1, "price_floor": -9},
    ):
        assert abm.solve(scenario, **overrides).converged


def test_ctrl_c_is_not_lost_inside_the_compiler():
    @ctypes.CFUNCTYPE(None)
    def callback():  # as LLVM's are, it is called from C, where an exception cannot propagate
        _thread.interrupt_main()
        time.sleep(0.1)

    with pytest.raises(KeyboardInterrupt):
        cache.compiled("interrupted", lambda _: callback())


def test_users_names_never_reach_the_generated_source():
    def source(parameter, helper):
        scenario = quadratic("1").replace(
            capital_output=f"{helper}(t)",
            parameters={parameter: 1},
            functions={f"{helper}(x)": f"{parameter}*x"},
        )
        return pose(scenario).hamiltonian.source("field", "sensitivity", "observe")

    assert source("__import__", "exec") == source("δ", "lambda")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
@pytest.mark.parametrize(
    ("name", "engine", "is_kept", "forks"),
    [
        ("bequest", "compiled", False, 1),
        ("bequest", "compiled", True, 0),
        ("bequest", "shooting", False, 0),
        ("borrowing-limit", "compiled", False, 0),
    ],
)
def test_the_command_forks_only_for_kernels_that_it_needs_and_lacks(
    name, engine, is_kept, forks, tmp_path, monkeypatch
):
    started = []
    monkeypatch.setenv("MFG_GROWTH_CACHE", str(tmp_path))
    monkeypatch.setattr("abm.util.machine.cores", lambda: 2)
    monkeypatch.setattr("multiprocessing.context.ForkProcess.start", lambda fork: started.append(fork))
    if is_kept:
        (cache.folder() / "collocate").mkdir(parents=True)
        (cache.folder() / "collocate" / "0.seal").touch()
    compile_ahead(abm.load_scenario(name, engine=engine))
    assert len(started) == forks
