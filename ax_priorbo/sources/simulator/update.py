"""Bring a simulator up to date with the real trials, within a share of one suggestion's calls."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ax_priorbo.arrays import Array
from ax_priorbo.sources.base import Run, Scope
from ax_priorbo.sources.simulator.calls import Call, Caller, Output
from ax_priorbo.sources.simulator.fit import Fit, fit_constants
from ax_priorbo.sources.simulator.memory import Memory, Row

# The most that each step may take of a suggestion's calls. The search gets all that they leave.
_FORECASTS, _FIT, _TESTED, _DESIGN = 0.1, 0.4, 0.1, 0.1
# The emulator's cost grows with the cube of its rows.
_DESIGN_ROWS, _PATH_ROWS, _ROWS_OF_A_SEARCH = 256, 192, 128
_FIRST_ROWS = 1024  # which also scatter with the constants
_DRAWS = 4
_FIRST_CALLS = 16  # which all fail by chance less than once in 300, if 70 % of the space does
_STALE = 0.05  # of a constant's range


def updated(
    memory: Memory, caller: Caller, runs: Sequence[Run], scope: Scope, calls: int
) -> Memory:
    """Return the memory with the constants fitted to these runs, and with rows to match."""
    began = caller.count
    if not memory.design:
        memory = replace(memory, design=_first_rows(memory.fit, caller, runs, scope, calls))
    calls -= caller.count - began
    forecasts = _forecasts(memory, caller, runs, int(_FORECASTS * calls))
    fit = memory.fit
    if runs:
        fit = fit_constants(caller, runs, fit, calls=int(_FIT * calls), drifts=scope.drifts)
    known = [row for row in memory.rows if row.constants == tuple(fit.centre)]
    tested = _tested(fit, caller, runs, known, int(_TESTED * calls))
    searched = _thinned(memory.asked, _ROWS_OF_A_SEARCH)
    path = [*_thinned(memory.path, _PATH_ROWS - len(searched)), *searched]
    if runs:
        design = _design(memory, fit, caller, scope, int(_DESIGN * calls))
    else:
        design = [*memory.design, *_first_design(fit, caller, scope, min(calls, _FIRST_ROWS))]
    return Memory(
        fit=fit,
        trials=len(runs),
        updates=memory.updates + 1,
        design=design,
        path=[*(row for row in path if row not in tested), *tested],
        forecasts=forecasts,
    )


def swept(memory: Memory, caller: Caller, scope: Scope, calls: int) -> Memory:
    """Return the memory with a design of so many rows, at the present constants."""
    rows = called(memory.fit, caller, scope.sample(calls, 0))
    _check_some_ran(rows, caller)
    return replace(memory, design=rows)


def called(
    fit: Fit, caller: Caller, settings: Sequence[Mapping[str, Any]], constants: Array | None = None
) -> list[Row]:
    """Return a row for each setting, at the fitted constants or at `n x k` others."""
    points = np.tile(fit.centre, (len(settings), 1)) if constants is None else constants
    pairs = [*zip(settings, points, strict=True)]
    outputs = caller([Call(setting, fit.values(point)) for setting, point in pairs])
    return [
        Row(setting, tuple(point.tolist()), output.metrics)
        for (setting, point), output in zip(pairs, outputs, strict=True)
    ]


def ignored_constants(memory: Memory, caller: Caller) -> list[str]:
    """Return the constants that change nothing, in one call for each and one to compare with."""
    fit, usable = memory.fit, [row for row in memory.design if row.metrics]
    setting, moved = usable[0].setting, fit.centre.copy() + np.eye(len(fit.centre)) / 2
    points = [fit.centre, *moved.clip(0, 1)]
    usual, *others = caller([Call(setting, fit.values(point)) for point in points])
    return [name for name, other in zip(fit.bounds, others, strict=True) if _are_same(usual, other)]


def _are_same(one: Output, other: Output) -> bool:
    if one.trace is None or other.trace is None:
        return one == other
    return one.metrics == other.metrics and one.trace.frame().equals(other.trace.frame())


def _first_rows(
    fit: Fit, caller: Caller, runs: Sequence[Run], scope: Scope, calls: int
) -> list[Row]:
    """A function that cannot work is found out in a few calls, however slow it is."""
    rows = called(fit, caller, scope.sample(min(_FIRST_CALLS, calls // 4), 0))
    _check_some_ran([*rows, *called(fit, caller, [run.setting for run in runs[:1]])], caller)
    return rows


def _first_design(fit: Fit, caller: Caller, scope: Scope, calls: int) -> list[Row]:
    """Return rows at all the constants that are possible, so that the start suits most of them."""
    settings, rng = scope.sample(calls, 1), np.random.default_rng(0)
    count = len(settings)
    constants = rng.random((count, len(fit.centre))) if fit.is_blank else fit.draws(count, rng)
    return called(fit, caller, settings, constants)


def _check_some_ran(rows: Sequence[Row], caller: Caller) -> None:
    if not any(row.metrics for row in rows):
        cause = repr(caller.first_error) if caller.first_error else "no finite metric"
        raise ValueError(
            f"Every call of simulator {caller.name!r} failed, the first with {cause}. It must take "
            "each parameter and each constant by name, and return a dict of metrics."
        ) from caller.first_error


def _forecasts(
    memory: Memory, caller: Caller, runs: Sequence[Run], calls: int
) -> dict[int, Sequence[Mapping[str, float]]]:
    """Predict the new trials before the fit sees them. Only that is evidence for the simulator."""
    forecasts, fit = dict(memory.forecasts), memory.fit
    new = [run for run in runs if run.metrics and run.trial not in forecasts and fit.bounds]
    draws = fit.draws(_DRAWS // 2, np.random.default_rng(memory.updates))
    draws = np.vstack([draws, (2 * fit.centre - draws).clip(0, 1)])
    for run in new[: calls // _DRAWS]:
        rows = called(fit, caller, [run.setting] * _DRAWS, draws)
        forecasts[run.trial] = [row.metrics for row in rows]
    return forecasts | {run.trial: [] for run in new[calls // _DRAWS :]}


def _tested(
    fit: Fit, caller: Caller, runs: Sequence[Run], known: Sequence[Row], calls: int
) -> list[Row]:
    """Return rows at the tested settings: the latest first, and then the best."""
    ranked = [*runs[-1:], *sorted(runs, key=lambda run: run.loss)]
    settings = {_key(run.setting): run.setting for run in ranked}
    found = {key: row for row in known if (key := _key(row.setting)) in settings}
    lacking = [setting for key, setting in settings.items() if key not in found]
    return [*found.values(), *called(fit, caller, lacking[:calls])]


def _design(memory: Memory, fit: Fit, caller: Caller, scope: Scope, calls: int) -> list[Row]:
    """Add new rows until there are enough, in place of those whose constants are out of date."""
    placed = np.isfinite(scope.coordinates([row.setting for row in memory.design]).sum(axis=1))
    rows = [row for row, is_placed in zip(memory.design, placed.tolist(), strict=True) if is_placed]
    rows.sort(key=lambda row: -np.abs(row.constants - fit.centre).max(initial=0))
    fresh = [r for r in rows if np.abs(r.constants - fit.centre).max(initial=0) <= _STALE]
    count, taken = min(_DESIGN_ROWS - len(fresh), calls), {_key(row.setting) for row in fresh}
    drawn = scope.sample(count, memory.updates + 1) if count > 0 else []
    new = called(fit, caller, [setting for setting in drawn if _key(setting) not in taken])
    return [*rows, *new][-_DESIGN_ROWS:]


def _thinned(rows: Sequence[Row], count: int) -> list[Row]:
    """Return so many rows, evenly spaced, with the last among them."""
    places = np.linspace(len(rows) - 1, 0, min(count, len(rows))).round().astype(int)
    return [rows[place] for place in places[::-1]]


def _key(setting: Mapping[str, Any]) -> tuple[Any, ...]:
    return tuple(sorted(setting.items()))
