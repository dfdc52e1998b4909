import os
import pickle
import signal
import subprocess
import sys
import time

import pandas as pd
import psutil
import pytest

import abm

SETTINGS = {"b": [1, 2, 3, 4]}
SCRIPT = """
import os, pathlib, pickle, sys, time
import abm

def measure(result):
    if result.scenario.economy.parameters["b"] == 3 and not os.path.exists("reached"):
        pathlib.Path("reached").touch()
        time.sleep(600)
    return {}

print("started", flush=True)
economy = pickle.loads(pathlib.Path("economy").read_bytes())
table = abm.sweep(economy, {"b": [1, 2, 3, 4]}, measure=measure, folder="out", workers=int(sys.argv[1]))
print(*table["status"])
"""


@pytest.fixture(scope="module")
def serial(economy):
    return abm.sweep(economy, SETTINGS, workers=1)


def dying(b, marker=None):
    """A measure that kills its process at this b: every time, or until it has left the marker."""

    def measure(result):
        if result.scenario.economy.parameters["b"] == b and not (marker and marker.exists()):
            if marker:
                marker.touch()
            psutil.Process().kill()
        return {}

    return measure


def until(condition):
    for _ in range(3000):
        if condition():
            return
        time.sleep(0.1)
    raise TimeoutError


@pytest.mark.slow
def test_processes_give_the_serial_numbers_and_a_death_costs_only_its_run(economy, serial):
    with pytest.warns(abm.ConvergenceWarning, match="1 failed"):
        table = abm.sweep(economy, SETTINGS, measure=dying(2), workers=2)
    assert table["status"][1] == "failed" and "lost twice" in table["message"][1]
    pd.testing.assert_frame_equal(table.drop(1), serial.drop(1), check_exact=True)


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize("stop", ["ctrl-c", "kill"])
def test_a_script_without_a_main_guard_is_stopped_and_leaves_no_process(economy, tmp_path, stop):
    (tmp_path / "economy").write_bytes(pickle.dumps(economy))
    (tmp_path / "script.py").write_text(SCRIPT)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "script.py", "2"], cwd=tmp_path, start_new_session=True, **pipes) as script:
        try:
            until(lambda: (tmp_path / "reached").exists() and len(list(tmp_path.glob("out/runs/*"))) == 3)
            os.killpg(script.pid, signal.SIGINT) if stop == "ctrl-c" else script.kill()
            script.wait(300)
            out, err = script.communicate(timeout=300)  # The pipes close only when every worker has gone.
        finally:
            script.kill()
    assert "Traceback" not in err
    assert out == "started\n" + "converged converged interrupted converged\n" * (stop == "ctrl-c")
    assert sorted(file.stem for file in tmp_path.glob("out/runs/*")) == ["0", "1", "3"]
    if stop == "kill":
        again = subprocess.run([sys.executable, "script.py", "1"], cwd=tmp_path, check=True, **pipes)
        assert again.stdout.split() == ["started", *["converged"] * 4]


@pytest.mark.slow
def test_a_dask_cluster_loses_a_worker_and_no_run(economy, serial, tmp_path):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": str(tmp_path)}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=2, **local) as cluster:
        table = abm.sweep(economy, SETTINGS, measure=dying(3, tmp_path / "died"), client=cluster.scheduler_address)
        assert (tmp_path / "died").exists()
        pd.testing.assert_frame_equal(table, serial, check_exact=True)
        with distributed.Client(cluster) as client:
            pd.testing.assert_frame_equal(abm.sweep(economy, {"b": [1]}, client=client), serial[:1])
            assert client.status == "running"
    with pytest.raises(abm.ScenarioError, match="client: it is closed"):
        abm.sweep(economy, SETTINGS, client=client)


def test_without_dask_the_message_says_what_to_install(economy, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(abm.ScenarioError, match=r"mfg-growth\[dask\]"):
        abm.sweep(economy, SETTINGS, client="not an address")
