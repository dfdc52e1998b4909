import sys

import pytest

import abm
from abm.experiments.sweeps.fingerprints import fingerprint, measure_fingerprint

IMPORTS = "import dataclasses, enum, functools, pathlib, threading, numpy as np, pandas as pd, scipy.interpolate\n"
# Each defines `measure`, which depends on the number that takes the place of N.
PROGRAMS = {
    "default": "def measure(r, t=np.array([N])): return t",
    "keyword": "def measure(r, *, t={'x': [np.float32(N)]}): return t",
    "long array": "x = np.zeros(10_000); x[5000] = N\ndef measure(r): return x",
    "closure": "measure = (lambda t: lambda r: t)(N)",
    "global in a comprehension": "T = N\ndef measure(r): return [T for _ in r]",
    "helper": "def f(n): return f(n - 1) if n else N\ndef measure(r): return f(3)",
    "cached helper": "@functools.cache\ndef f(): return N\ndef measure(r): return f()",
    "vectorised helper": "f = np.vectorize(lambda x: N)\ndef measure(r): return f(r)",
    "partial": "measure = functools.partial(lambda r, t: t, t=np.array([N]))",
    "object": "class M:\n def __call__(s, r): return s.t\nmeasure = M(); measure.t = N; measure.x = threading.Lock()",
    "slots": "class M:\n __slots__ = 't'\n def __call__(s, r): return s.t\nmeasure = M(); measure.t = N",
    "dataclass": "@dataclasses.dataclass\nclass M:\n t: int\n def get(s, r): return s.t\nmeasure = M(N).get",
    "inherited": "class B:\n @property\n def t(s): return N\nclass M(B):\n def get(s, r): s.t\nmeasure = M().get",
    "class method": "class M:\n @staticmethod\n def f(): return N\ndef measure(r): return M.f()",
    "enum": "class E(enum.Enum):\n A = N\ndef measure(r): return E.A.value",
    "frame": "d = pd.DataFrame({'x': ['a', 'b']}, index=[0, N])\ndef measure(r): return d",
    "set": "s = {'a', 'b', N}\ndef measure(r): return s",
    "path": "p = pathlib.Path('N')\ndef measure(r): return p",
    "library function": "f = [np.sin, np.cos][N - 1]\ndef measure(r): return f(r)",
    "library object": "f = scipy.interpolate.CubicSpline([0, 1], [0, N])\ndef measure(r): return f(r)",
    "module": "import my_helpers\ndef measure(r): return my_helpers.f()",
    "late import": "def measure(r):\n from my_helpers import f\n return f()",
}


@pytest.mark.parametrize("program", PROGRAMS.values(), ids=PROGRAMS)
def test_whatever_a_measure_uses_counts(program, tmp_path, monkeypatch):
    def run(number, preamble=""):
        folder = tmp_path / f"{number}-{len(preamble)}"
        folder.mkdir()
        (folder / "my_helpers.py").write_text(f"{preamble}\nT = {number}\ndef f(): return T")
        monkeypatch.syspath_prepend(folder)
        exec(f"{IMPORTS}{preamble}\n{program.replace('N', str(number))}", names := {"__name__": "__main__"})
        found = measure_fingerprint(names["measure"])
        sys.modules.pop("my_helpers", None)
        return found

    assert run(1) == run(1, "# Other lines.\nunused = 5") != run(2)


def test_a_result_that_a_measure_compares_with_counts_by_its_numbers(economy):
    def against(baseline):
        return measure_fingerprint(lambda result: abm.compare(baseline, result))

    used = abm.solve(economy)
    used.inequality()
    assert against(used) == against(abm.solve(economy)) != against(abm.solve(economy, b=2))


def test_all_that_changes_a_number_changes_a_scenarios_fingerprint(economy):
    changes = [
        {},
        {"engine": "compiled"},
        {"population.discount_rate": [0.1]},
        {"population.discount_rate": [0.2]},
        *({"series": {"z": {"t": [0, t], "values": [1, x]}}, "income": "z"} for t, x in ((1, 2), (1, 3), (2, 2))),
    ]
    assert len({fingerprint(economy.replace(**change)) for change in changes}) == len(changes)
