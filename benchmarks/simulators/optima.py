"""`python -m benchmarks.simulators.optima [RIG...]`: find optima, and keep them in a file.

It serves the rigs that are not plants of `benchmarks.controllers`.
"""

import json
import sys
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

from benchmarks.peers.listed import from_unit_cube
from benchmarks.simulators import cases, rigs, search
from benchmarks.simulators.rigs.rig import Rig

_FILE = Path(__file__).with_name("optima.json")
_REAL_RUNS = {"servo": 5000, "quadrotor": 400}
_STARTS, _CALLS = 4, 20_000


def recorded(name: str) -> dict[str, float]:
    """Return the best known setting of a rig, with its metrics."""
    return json.loads(_FILE.read_text(encoding="utf-8"))[name]


def find(rig: Rig, real_runs: int) -> dict[str, float]:
    """Search the best model at the true constants, and go on with Nelder-Mead on the plant."""
    problem, rng = cases.problem_of(rig, 0.0), np.random.default_rng(0)
    model = rig.models.get("complete", rig.models["missing"])
    truth, size = {name: rig.truth[name] for name in model.constants}, len(problem.names)
    simulated = search.loss_of(problem, lambda setting: model.function(**setting, **truth))
    real = search.loss_of(problem, rig.real)
    found = [search.minimum(simulated, rng.random(size), _CALLS, rng) for _ in range(_STARTS)]
    options = {"maxfev": real_runs, "adaptive": True, "xatol": 0, "fatol": 0}
    point = minimize(
        real, min(found, key=real), method="Nelder-Mead", bounds=[(0, 1)] * size, options=options
    ).x
    setting = from_unit_cube(problem, point.tolist())
    result = rig.real(setting)
    return {name: float(v) for name, v in {**setting, **result}.items() if name != "trace"}


if __name__ == "__main__":
    optima = json.loads(_FILE.read_text(encoding="utf-8")) if _FILE.exists() else {}
    for name in sys.argv[1:] or _REAL_RUNS:
        optima[name] = find(rigs.load(name), _REAL_RUNS[name])
        print(name, optima[name], flush=True)
        _FILE.write_text(json.dumps(optima, indent=2) + "\n", encoding="utf-8")
