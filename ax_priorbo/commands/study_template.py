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
# outcome_constraints = {limits}
# safety = 0.95      # suggest only what keeps those limits with this probability

# The sheet with one row for each real run, and the tables. Write paths with /, also on Windows.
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

# These ranges are what the tables cover. NARROW THEM TO WHAT THE PLANT MAY RUN.
# A range may also have step = 0.1, type = "int" or scaling = "log". Other keys go above this line.
[parameters]
{parameters}
"""


def study_text(
    *,
    file: str,
    objective: str,
    other_results: Mapping[str, pd.Series],
    results: str,
    simulations: Sequence[Any],
    parameters: Mapping[str, pd.Series],
    units: Mapping[str, str],
) -> str:
    """Return the file. `parameters` and `other_results` have the cells of all tables, by name."""
    limits = [
        f"{name} <= {_short(values.max(), _SLACK * (values.max() - values.min()))}"
        for name, cells in other_results.items()
        if (values := numbers_of(cells)) is not None
    ]
    lines = []
    for name, cells in parameters.items():
        remarks = [*filter(None, [units.get(name), _remark(cells)])]
        line = f"{as_key(name)} = {as_toml(parameter_entry_for(cells))}"
        lines.append(line + f"  # {' '.join('; '.join(remarks).split())}" * bool(remarks))
    return _TEMPLATE.format(
        file=as_toml(file) if " " in file else file,
        objective=as_toml(objective),
        limits=as_toml(limits or ["temperature <= 90"]),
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
    # A grid's ends are as its author chose them. A random design's fall just short of that.
    gaps = np.diff(np.log(levels) if is_log else levels)
    is_grid = len(levels) <= _FEW_LEVELS or np.ptp(gaps) < 0.1 * gaps.min()
    slack = 0.0 if is_grid else _SLACK * float(gaps.sum())
    bounds = [_short(end, slack * (end if is_log else 1)) for end in (low, high)]
    return {"bounds": bounds} | ({"scaling": "log"} if is_log else {})


def _remark(cells: pd.Series) -> str | None:
    numbers = numbers_of(cells)
    if numbers is None or numbers.nunique() < 2 or (numbers.dropna() % 1).any():
        return None
    return 'add type = "int" if it takes only whole numbers'


def _short(value: float, slack: float) -> float:
    """Return the number with the fewest digits that is within `slack` of the value."""
    tries = (0.0, *(float(f"{value:.{digits}g}") for digits in range(1, 13)))
    short = next((t for t in tries if abs(t - value) <= slack), tries[-1])
    return int(short) if short.is_integer() and abs(short) < 1e9 else short
