"""Benchmark problems. `make(name, seed, data)` gives the instance that every method gets."""

from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path

from benchmarks.problems import (
    boosting,
    hartmann,
    heliostat,
    kriging,
    measured,
    mismatch,
    noisy,
    pid,
    traffic,
)
from benchmarks.problems.problem import Problem

_SYNTHETIC: dict[str, Callable[[int], Problem]] = {
    **{f"hartmann-{name}": partial(hartmann.problem, name) for name in hartmann.SCENARIOS},
    "heliostat-2": partial(heliostat.problem, heliostat.TWO_PARAMETERS, starts=2),
    "heliostat-6": partial(heliostat.problem, heliostat.SIX_PARAMETERS),
    "heliostat": partial(heliostat.problem, heliostat.SIX_PARAMETERS, starts=3),
    **{
        f"{name}-{size}-{noise}": partial(noisy.thesis, name, size, noise)
        for name, size, noise in product(noisy.FUNCTIONS, (5, 20), (0.25, 0.5))
    },
    "branin-uneven": noisy.uneven_branin,
    "branin-heavy-tailed": noisy.heavy_tailed_branin,
    "alpine-small-sems": noisy.alpine_with_small_sems,
    "traffic": traffic.live,
    "traffic-recorded": traffic.recorded,
    "hartmann-misled": noisy.misled_hartmann,
    "heliostat-noisy": noisy.noisy_heliostat,
    "boosting": boosting.problem,
    **{name: partial(kriging.herten, name) for name in kriging.HERTEN},
    **{f"{name}-clean": partial(kriging.werth, name, False) for name in kriging.WERTH},
    **{f"{name}-noisy": partial(kriging.werth, name, True) for name in kriging.WERTH},
    **{f"{name}-moved": partial(kriging.mohammadi, name) for name in kriging.MOHAMMADI},
    "truss": kriging.truss_problem,
    "pid": pid.problem,
    **{name: partial(mismatch.problem, name) for name in mismatch.FAMILIES},
}
MEASURED: dict[str, Callable[[Path, int], Problem]] = {
    "aryl_halides": measured.aryl_halides,
    "adaboost": measured.adaboost,
}


def make(name: str, seed: int, data: Path | None) -> Problem:
    """Build a problem; those in `MEASURED` read `<data>/<name>.csv`."""
    if name in _SYNTHETIC:
        return _SYNTHETIC[name](seed)
    if data is None:
        raise FileNotFoundError(f"{name} needs --data, the folder that holds {name}.csv.")
    return MEASURED[name](data / f"{name}.csv", seed)
