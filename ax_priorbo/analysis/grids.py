"""The report's tables, each as a heading row and then rows of text."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from ax_priorbo.analysis.digits import may_run, percent, rounded, spelt, spelt_setting
from ax_priorbo.analysis.fit_view import FitView
from ax_priorbo.analysis.front_wording import expected
from ax_priorbo.analysis.leaders import leaders
from ax_priorbo.analysis.units import Units
from ax_priorbo.analysis.view import WITHOUT_VALUE, View, name_of
from ax_priorbo.engine.outcomes.outliers import Fate
from ax_priorbo.engine.recommendation import Front
from ax_priorbo.engine.record.parameters import Range
from ax_priorbo.engine.record.record import TrialRecord
from ax_priorbo.engine.record.space import SearchSpace
from ax_priorbo.engine.record.trials import Status

Grid = list[list[str]]

_DIGITS = 4  # of a parameter's range


def short_setting(space: SearchSpace, setting: Mapping[str, Any]) -> dict[str, str]:
    """Return the values to a thousandth of their ranges, unless that setting could not run."""
    texts = spelt_setting(space, setting)
    short = {}
    for name, value in setting.items():
        p = space.tunable.get(name)
        if isinstance(p, Range) and p.levels is None and not p.integer:
            width = p.upper - p.lower if p.scale == "linear" else min(value, p.upper - p.lower)
            short[name] = rounded(value, width, _DIGITS)
    read_back = {**setting, **{name: float(text) for name, text in short.items()}}
    return texts | short if may_run(space, read_back) else texts


def setting_grid(view: View) -> Grid:
    """Return the recommended setting."""
    setting = short_setting(view.record.space, view.centre)
    return [[*map(view.units.label, setting)], [*setting.values()]]


def leaders_grid(view: View) -> Grid:
    """Return the settings of the leaders, with what is expected of them."""
    space, table = view.record.space, leaders(view)
    names, width = [*space.tunable], (table["high"] - table["low"]).min()
    has_limits = bool(view.config.limits)
    grid = [["", *map(view.units.label, names), view.label, *["within limits"] * has_limits]]
    for row in table.itertuples():
        setting = short_setting(space, row.parameters)
        mean = rounded(row.mean, max(width, (row.high - row.low) / 10))
        cells = [row.label, *(setting.get(name, "") for name in names), mean]
        grid.append(cells + [percent(row.feasibility)] * has_limits)
    return grid


def schedule_grid(view: View, schedule: pd.DataFrame) -> Grid:
    """Return the numbers of a `SchedulePlot`, with the context first."""
    space = view.record.space
    names = [*dict.fromkeys([*space.context, *space.tunable])]
    grid = [[*map(view.units.label, names)]]
    for row in schedule[names].to_dict("records"):
        setting = short_setting(space, {n: value for n, value in row.items() if pd.notna(value)})
        grid.append([setting.get(name, "") for name in names])
    return grid


def front_grid(view: View, front: Front) -> Grid:
    """Return what to expect of each setting on the front, and then its parameters."""
    record, label = view.record, view.units.label
    limited = [
        place
        for place, c in enumerate(view.config.strict().limits)
        if c not in view.config.thresholds
    ]
    limits = [front.settings[0].constraints[place].expression for place in limited]
    names = [*record.space.tunable]
    grid = [["", *map(label, front.tolerance), "on the front", *limits, *map(label, names)]]
    for each in front.settings:
        setting = short_setting(record.space, each.parameters)
        chances = [each.chance, *(each.constraints[place].chance for place in limited)]
        grid.append(
            [
                name_of(record, each.parameters),
                *(expected(each, name) for name in front.tolerance),
                *map(percent, chances),
                *(setting.get(name, "") for name in names),
            ]
        )
    return grid


def constants_grid(view: FitView) -> Grid:
    """Return a simulator's constants, each to the digits that its interval leaves."""
    grid = [["constant", "estimate", "95 % interval", "given range", "remarks"]]
    for row in view.fit.table().itertuples():
        lower, upper = map(spelt, view.fit.bounds[row.Index])
        estimate, low, high = (
            rounded(value, row.high - row.low) for value in (row.estimate, row.low, row.high)
        )
        remarks = ["at its bound"] * row.at_bound + ["not determined"] * (not row.determined)
        cells = [estimate, f"{low} to {high}", f"{lower} to {upper}", "; ".join(remarks)]
        grid.append([view.units.label(row.Index), *cells])
    return grid


def runs_grid(record: TrialRecord, metrics: Mapping[str, str], units: Units) -> Grid:
    """Return every run as it was reported. `metrics` has the name of each signature."""
    names = [parameter.name for parameter in record.space.parameters]
    grid = [["run", *map(units.label, [*names, *metrics.values()]), "remarks"]]
    for place, trial in enumerate(record.trials):
        values = {name: value for name, value in trial.values.items() if value is not None}
        setting = spelt_setting(record.space, values)
        reported = trial.history()[-1][1] if trial.readings else {}
        cells: list[Any] = [setting.get(name) for name in names]
        cells += [reported[metric][0] if metric in reported else None for metric in metrics]
        remarks = "; ".join(_remarks(record, place))
        grid.append([str(place + 1), *("" if pd.isna(c) else spelt(c) for c in cells), remarks])
    return grid


def _remarks(record: TrialRecord, place: int) -> Iterator[str]:
    trial, number = record.trials[place], record.numbers[place]
    if (first := record.numbers.index(number)) < place:
        yield f"repeats run {first + 1}"
    if trial.status is not Status.COMPLETED:
        yield {**WITHOUT_VALUE, Status.WITHDRAWN: "never ran"}.get(trial.status, "no result")
    if record.breaks(record.outcomes[place]):
        yield "broke a limit"
    if not record.inside[number]:
        yield "outside the search space"
    if any(o.run == place and o.fate is not Fate.KEPT for o in record.outliers):
        yield "set aside as an outlier"
