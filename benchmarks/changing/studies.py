"""One study of each kind, as rows: one for each trial, and one for each recommendation."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from benchmarks.changing import optima
from benchmarks.changing.plants import ChangingPlant, Values, simulations
from benchmarks.changing.tuners import ClientTuner, TablesAlone, XoptTuner
from benchmarks.methods import STOCK_AX
from benchmarks.tuner import Adviser, Pick

Row = dict[str, Any]

CONTEXT_TRIALS, DRIFT_TRIALS, STEADY_TRIALS, TRACKED_FROM = 20, 60, 40, 20
_PICKS_EVERY = 5
_XOPT_EI = "ExpectedImprovementGenerator"


def in_context(plant: ChangingPlant, method: str, seed: int, trials: int) -> Iterator[Row]:
    """Run in changing conditions, and then recommend for each unseen context."""

    def ours(tables: Any) -> Adviser:
        options = {"simulations": tables, "context": [*plant.conditions]}
        return ClientTuner(plant, seed, told=True, options=options)

    tuners: dict[str, Callable[[], Adviser]] = {
        "auto": lambda: ours(simulations(plant.name, None)),
        "auto-tables-without-context": lambda: ours(simulations(plant.name, 0.5)),
        "auto-no-tables": lambda: ours(()),
        "tables": lambda: TablesAlone(plant),
        STOCK_AX: lambda: ClientTuner(plant, seed, told=True, options=None),
        "xopt-ei": lambda: XoptTuner(plant, seed, kind=_XOPT_EI),
        "xopt-ei-tables": lambda: XoptTuner(plant, seed, kind=_XOPT_EI, tables=True),
        "xopt-ucb": lambda: XoptTuner(plant, seed, kind="UpperConfidenceBoundGenerator"),
    }
    tuner, rng = tuners[method](), np.random.default_rng([seed, 1])
    for trial in range(1, trials + 1):
        context = plant.context_of(trial - 1, rng)
        setting = tuner.suggest(context)
        assert all(np.isclose(float(setting[name]), given) for name, given in context.items())
        value = plant.real(context)(_chosen(plant, setting))
        tuner.observe(setting, value * (1 + plant.noise * rng.normal()))
        yield {"kind": "trial", "trial": trial, "value": value} | _chosen(plant, setting) | context
    for context in plant.unseen_contexts():
        pick = tuner.pick(context)
        yield (
            _row(pick, plant.real(context)(_chosen(plant, pick.setting)))
            | {"trial": trial}
            | context
        )


def drifting(plant: ChangingPlant, method: str, seed: int, trials: int) -> Iterator[Row]:
    """Follow a plant whose conditions move unseen. Recommendations are for the next trial."""
    tried = []
    for tuner, row in _trials(plant, method, seed, trials, pace=1 / DRIFT_TRIALS):
        yield row
        tried.append({name: row[name] for name in plant.bounds})
        if (trial := row["trial"]) >= TRACKED_FROM and not trial % _PICKS_EVERY:
            share, pick = trial / DRIFT_TRIALS, tuner.pick()
            real, best = plant.real(plant.aged(share)), optima.best_aged(plant, share)
            row = _row(pick, real(pick.setting)) | {"trial": trial}
            row["rival"] = (max if plant.maximises else min)(map(real, tried))
            yield row | {"shortfall": shortfall(plant, row["value"], best)}


def steady(plant: ChangingPlant, method: str, seed: int, trials: int) -> Iterator[Row]:
    """Tune a plant that holds still. With `drift`, which cannot warn, stop near the optimum."""
    for _, row in _trials(plant, method, seed, trials, pace=0.0):
        yield row
        if method == "drift" and row["shortfall"] <= plant.near:
            return


def _trials(
    plant: ChangingPlant, method: str, seed: int, count: int, pace: float
) -> Iterator[tuple[Adviser, Row]]:
    def ours(**options: Any) -> Adviser:
        options["simulations"] = simulations(plant.name, 0.0)
        return ClientTuner(plant, seed, told=False, options=options)

    timed = "TDUpperConfidenceBoundGenerator"
    tuners: dict[str, Callable[[], Adviser]] = {
        "drift": lambda: ours(drift=True),
        "auto": ours,
        "replicating": lambda: ours(replication="auto"),
        "xopt": lambda: XoptTuner(plant, seed, kind=timed),
    }
    tuner, rng = tuners[method](), np.random.default_rng([seed, 1])
    for done in range(count):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            setting = tuner.suggest()
        value = plant.real(plant.aged(pace * done))(setting)
        tuner.observe(setting, value * (1 + plant.noise * rng.normal()))
        row = {"kind": "trial", "trial": done + 1, "value": value}
        row["shortfall"] = shortfall(plant, value, optima.best_aged(plant, pace * done))
        row["warned"] = any("show a trend" in str(warning.message) for warning in caught)
        yield tuner, {**row, **setting}


def shortfall(plant: ChangingPlant, value: Any, best: Any) -> Any:
    """Return the percent by which values are worse than the best."""
    return 100 * (best - value) / best * (1 if plant.maximises else -1)


def _chosen(plant: ChangingPlant, setting: Values) -> dict[str, float]:
    return {name: setting[name] for name in plant.bounds}


def _row(pick: Pick, value: float) -> Row:
    row = {"kind": "pick", "value": value}
    if (claims := pick.claims) is not None:
        row |= {"confidence": claims.confidence, "tolerance": claims.tolerance, "mean": claims.mean}
        row |= dict(zip(("low", "high"), claims.interval, strict=True))
    return {**row, **pick.setting}
