"""Choose how to draw in the bad side of a quantity's results.

A controller's cost is a narrow valley beside a cliff. On its own scale, one crash flattens every
difference among the good runs. A warp leaves the best results as they are, so that a difference
there, such as a tolerance, is the same with and without it.
"""

import statistics
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from ax_priorbo.engine.record.objectives import Limit
from ax_priorbo.engine.record.outliers import ordinary_range
from ax_priorbo.engine.surrogates.emulated import EmulatedTables
from ax_priorbo.models.noise import Observations
from ax_priorbo.simulations.emulators.tails import LEVELS_OFF, Knee
from ax_priorbo.simulations.outliers import worst_ordinary
from ax_priorbo.simulations.query import Array

_LEVELS_OFF_PAST_GAP, _OVER_THE_CLIFF = 1.0, 6.0  # in widths
_REAL_FLOOR = 0.2  # of a table's width; a cost above that at its best is known by its ratios
_ORDERS, _NEAR_FLOOR = 10.0, 3.0  # times the best cost
_SAME_UNITS, _PENALTY, _ALIKE = 2.0, 100.0, 1.5  # all three are ratios
_OVER_NOISE, _OVER_GOOD_RESULTS = 10.0, 0.3


def objective_warp(
    seen: Observations, values: Array, sign: float, tables: EmulatedTables | None
) -> Knee | None:
    """Return a knee at the best result if the tables or the results show a cliff.

    Args:
        seen: The results, pooled by setting.
        values: Every run's.
        sign: 1 if higher is better, or -1.
        tables: The quantity's simulations.
    """
    losses = -sign * seen.means.numpy()
    best, good = float(losses.min()), float(np.quantile(losses, 1 / 3, method="lower"))
    widths = [] if tables is None else _widths_from(tables, seen.X[losses.argmin()], best, sign)
    if best > 0 and losses.max() > _ORDERS * best and good < _NEAR_FLOOR * best:
        widths.append(best)  # which makes it the logarithm
    if not widths:
        return penalty_warp(values, len(losses), sign)
    # Noise must not be bent, or its mean would move.
    runs = (seen.reported * seen.runs).where(seen.degrees == 0, seen.squares / seen.degrees)
    noise = float(runs[losses <= good].nanmedian().nan_to_num().sqrt())
    width = max(min(widths), _OVER_NOISE * noise, _OVER_GOOD_RESULTS * (good - best))
    return Knee(-sign * best, -sign * width, LEVELS_OFF)


def limit_warp(
    values: Array, settings: int, limit: Limit, tables: EmulatedTables | None
) -> Knee | None:
    """Return a knee at the limit or beyond, if the tables or the results show a cliff there."""
    sign = limit.quantity.sign
    if knees := _cliffs(tables):
        return knees[0]._replace(width=statistics.median(knee.width for knee in knees))
    return penalty_warp(np.append(values, limit.bound), settings, sign, beyond=limit.bound)


def penalty_warp(
    values: Array, settings: int, sign: float, beyond: float | None = None
) -> Knee | None:
    """Return a knee at the worst ordinary value, if a wide gap sets the others apart from it."""
    losses = -sign * values
    best, edge = ordinary_range(losses, settings)
    edge = min(edge, worst_ordinary(losses))
    edge = edge if beyond is None else max(edge, -sign * beyond)
    if not best < edge < losses.max():
        return None
    return Knee(-sign * edge, -sign * (edge - best) / 2, _LEVELS_OFF_PAST_GAP)


def are_all_crashes(losses: Array, tables: EmulatedTables, sign: float) -> bool:
    """Whether the results are all much alike, and as bad as the tables are beyond their cliffs."""
    knees = _cliffs(tables)
    floor, best = statistics.median(-sign * knee.at for knee in knees), losses.min()
    beyond = all((-sign * best - knee.at) / knee.width > _OVER_THE_CLIFF for knee in knees)
    # Results far beyond all that the tables know are in other units, unless they are a penalty.
    worst = float((-sign * tables.worst_values()).max())
    in_range = best - floor < _SAME_UNITS * (worst - floor) or best > _PENALTY * abs(worst)
    return bool(beyond and in_range and losses.max() - floor < _ALIKE * (best - floor))


def _cliffs(tables: EmulatedTables | None) -> Sequence[Knee]:
    return [knee for knee in tables.cliffs if knee] if tables and tables.has_cliffs else []


@torch.no_grad()
def _widths_from(tables: EmulatedTables, point: Tensor, best: float, sign: float) -> list[float]:
    """Return the width that bends the results as the tables are bent at the best one's point."""
    widths = []
    there = (-sign * tables.in_metric_units(point[None])[0]).tolist()
    for knee, loss in zip(tables.cliffs, there, strict=True):
        if knee is not None:
            floor, width = -sign * knee.at, abs(knee.width)
            loss = max(loss, floor)
            unit = best / loss if best > 0 and floor > _REAL_FLOOR * width else 1.0
            widths.append(unit * (width + loss - floor))
    return [statistics.median(widths)] if tables.has_cliffs else []
