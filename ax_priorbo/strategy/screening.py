"""Keep one wild result from ruining the models.

A wild result that looks good may be a glitch or a discovery, so it is set aside until its setting
has repeated it. Any other may be a real disaster, so it stays, but is drawn in towards the rest.
"""

import math
import warnings
from collections import Counter

import numpy as np
from ax.core import Data, Experiment
from ax.exceptions.core import AxWarning

from ax_priorbo.simulations.outliers import tame_range
from ax_priorbo.strategy.goal import goal_of
from ax_priorbo.strategy.outcomes import outcomes_of

_FACTOR, _FACTOR_OF_FEW, _ENOUGH = 20.0, 1000.0, 6  # `_ENOUGH` other settings make a fair range


class Screening:
    """An experiment's results as the models are to see them.

    Attributes:
        outcomes: After screening.
        doubted: The runs, by trial and arm name, with a result that is set aside.
    """

    def __init__(self, experiment: Experiment, data: Data | None = None) -> None:
        self.goal, self._data = goal_of(experiment), experiment.data if data is None else data
        self.outcomes = outcomes_of(experiment, self._data)
        self.doubted: set[tuple[int, str]] = set()
        self._notes: list[str] = []
        for signature in self.goal.signatures:
            self._screen(signature)

    def warn(self) -> None:
        """Say which results were wild."""
        for note in self._notes:
            warnings.warn(note, AxWarning, stacklevel=2)

    def as_data(self) -> Data:
        """Return the data for Ax's adapter."""
        rows = self._data.full_df
        if not self._notes and np.isfinite(rows["mean"]).all() and not np.isinf(rows["sem"]).any():
            return self._data
        keys = rows[["trial_index", "arm_name", "metric_signature"]].itertuples(index=False)
        nothing = (math.nan, math.nan)
        values = [
            self.outcomes.get((trial, arm), {}).get(metric, nothing) for trial, arm, metric in keys
        ]
        means, sems = np.array(values).T
        return Data(df=rows.assign(mean=means, sem=sems)[~np.isnan(means)])

    def _screen(self, metric: str) -> None:
        runs = {run: outcome[metric] for run, outcome in self.outcomes.items() if metric in outcome}
        spare = len({arm for _, arm in runs}) - _ENOUGH
        if spare < -2:
            return
        low, high = tame_range(
            np.array([mean for mean, _ in runs.values()]),
            factor=_FACTOR if spare > 1 else _FACTOR_OF_FEW,
            most=max(min(max(len(runs) // 10, 2), spare), 1 + (len(runs) > spare + _ENOUGH)),
        )
        better = self._better_side(metric)
        for side, edge in ((-1, low), (1, high)):
            wild = {run: value for run, value in runs.items() if side * (value[0] - edge) > 0}
            repeats = Counter(arm for _, arm in wild)
            confirmed = any(n > 1 for n in repeats.values()) or any(
                s == 0 for _, s in wild.values()
            )
            if side == better and confirmed:
                continue
            for (trial, arm), (mean, sem) in wild.items():
                refuted = better and any(a == arm for _, a in runs.keys() - wild.keys())
                if side == better or refuted:
                    del self.outcomes[trial, arm][metric]
                    self.doubted.add((trial, arm))
                    fate = "It is set aside, unless another run of that setting confirms it."
                else:
                    drawn_in = self._drawn_in(metric, mean, edge + side * (high - low), high - low)
                    self.outcomes[trial, arm][metric] = (drawn_in, min(sem, high - low))
                    fate = "The models take it as an extreme result, but not at face value."
                self._notes.append(
                    f"Trial {trial} has {metric} = {mean:.4g}, far from all other results. {fate}"
                )

    def _better_side(self, metric: str) -> float:
        """Return 1 or -1 for a metric that is only optimised, and 0 if it has a limit."""
        if any(t.signature == metric for limit in self.goal.limits for t in limit.quantity.terms):
            return 0.0
        weights = [
            q.sign * t.weight
            for q in self.goal.objectives
            for t in q.terms
            if t.signature == metric
        ]
        return math.copysign(1, weights[0])

    def _drawn_in(self, metric: str, value: float, target: float, span: float) -> float:
        """Move `value` towards `target`, but keep it on its own side of every limit."""
        for limit in self.goal.strict().limits:
            if any(term.signature == metric for term in limit.quantity.terms):
                if len(limit.quantity.terms) > 1:
                    return value
                beyond = limit.bound + math.copysign(span, value - limit.bound)
                if limit.margin(value) * limit.margin(target) <= 0:
                    target = min(beyond, value, key=lambda x: abs(x - limit.bound))
        return target
