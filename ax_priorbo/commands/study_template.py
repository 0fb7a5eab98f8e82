"""The text of a new study file."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ax_priorbo.commands.column_roles import numbers_of
from ax_priorbo.commands.toml_text import as_key, as_toml

_SLACK, _LOG_RATIO, _FEW_LEVELS = 0.01, 100.0, 12

_TEMPLATE = """\
# A study for ax-priorbo. Check the objective and the bounds, then run
#     ax-priorbo suggest {file} --append
# Lines that start with # are comments. Remove the # to switch a key on.

# What to improve. A minus sign before the name minimises it; without one it is maximised.
objective = {objective}

# Limits on other results. Each needs a column in the results sheet.
{limits}
# safety = 0.95      # suggest only what keeps those limits with this probability

# The setting that works today. It runs first, and the report compares with it.
{baseline}
{step}
# The sheet with a row for each real run, and the simulations. Write paths with /, also on Windows.
results = {results}
simulations = [
{simulations}
]

# budget = 30        # the most runs that you can afford
# confidence = 0.9   # on a noisy plant: repeat runs until the best setting is this sure

# context = ["load"]         # parameters that you measure, not choose: suggest --at load=0.7
# drift = true               # the plant changes over the runs
# max_step = {{ kp = 0.2 }}    # the most that a parameter may move from one run to the next
# parameter_constraints = ["kp * ki <= 2"]

# NARROW THESE RANGES TO WHAT THE PLANT MAY RUN. A simulation may cover more.
# A range may also have step = 0.1, type = "int" or scaling = "log". Other keys go above this line.
[parameters]
{parameters}
"""
_STEP = """
# A recording in the sheet's column `trace` gives overshoot (%), rise_time, settling_time, iae, ise
# and itae. They can be combined: formulas = {{ cost = "iae + 0.1 * overshoot" }}
step_metrics = {}
"""


def study_text(
    *,
    file: str,
    objective: str,
    other_results: Mapping[str, pd.Series],
    results: str,
    simulations: Sequence[Any],
    parameters: Mapping[str, Mapping[str, Any]],
    remarks: Mapping[str, Sequence[str | None]],
    limits: Sequence[str],
    baseline: Mapping[str, Any],
    step: Mapping[str, Any] | None,
) -> str:
    """Return the file. `other_results` has the cells of all tables, by name."""
    examples = [
        f"{name} <= {_short(values.max(), _SLACK * (values.max() - values.min()))}"
        for name, cells in other_results.items()
        if (values := numbers_of(cells)) is not None
    ]
    lines = []
    for name, entry in parameters.items():
        remark = " ".join("; ".join(filter(None, remarks.get(name, ()))).split())
        lines.append(f"{as_key(name)} = {as_toml(entry)}" + f"  # {remark}" * bool(remark))
    first = {name: (e.get("bounds") or e["values"])[0] for name, e in parameters.items()}
    usual = "overshoot <= 10" if step else "temperature <= 90"
    return _TEMPLATE.format(
        file=as_toml(file) if " " in file else file,
        objective=as_toml(objective),
        limits="# " * (not limits)
        + f"outcome_constraints = {as_toml([*limits] or examples or [usual])}",
        baseline="# " * (not baseline) + f"baseline = {as_toml(baseline or first)}",
        step=_STEP.format(as_toml(step)) if step else "",
        results=as_toml(results),
        simulations="\n".join(f"    {as_toml(entry)}," for entry in simulations),
        parameters="\n".join(lines),
    )


def parameter_entry_for(cells: pd.Series) -> dict[str, Any]:
    """Return the choice or the range that covers these cells."""
    if (numbers := numbers_of(cells)) is None:
        return {"values": [*map(str, cells.dropna().unique())]}
    low, high = float(numbers.min()), float(numbers.max())
    if low == high:
        return {"values": [_short(low, 0)]}
    # A sweep on a linear scale has its median in the middle, however wide it is.
    levels = np.unique(numbers.dropna())
    is_log = 0 < _LOG_RATIO * low <= high and np.median(levels) < low**0.25 * high**0.75
    is_log |= 0 < 5 * low <= high and 2 * _unevenness(np.log(levels)) < _unevenness(levels)
    # A grid's ends are as its author chose them. A random design's fall just short of that.
    gaps = np.diff(np.log(levels) if is_log else levels)
    is_grid = len(levels) <= _FEW_LEVELS or np.ptp(gaps) < 0.1 * gaps.min()
    slack = 0.0 if is_grid else _SLACK * float(gaps.sum())
    bounds = [_short(end, slack * (end if is_log else 1)) for end in (low, high)]
    return {"bounds": bounds} | ({"scaling": "log"} if is_log else {})


def _unevenness(levels: np.ndarray) -> float:
    """Return how far the sorted levels lie from equal steps, as a share of their range."""
    return float(
        np.abs(levels - np.linspace(levels[0], levels[-1], len(levels))).mean() / np.ptp(levels)
    )


def remark_on(cells: pd.Series) -> str | None:
    """Return a hint for a parameter with these cells."""
    numbers = numbers_of(cells)
    if numbers is None or numbers.nunique() < 2 or (numbers.dropna() % 1).any():
        return None
    return 'add type = "int" if it takes only whole numbers'


def _short(value: float, slack: float) -> float:
    """Return the number with the fewest digits that is within `slack` of the value."""
    tries = (0.0, *(float(f"{value:.{digits}g}") for digits in range(1, 13)))
    short = next((t for t in tries if abs(t - value) <= slack), tries[-1])
    return int(short) if short.is_integer() and abs(short) < 1e9 else short
