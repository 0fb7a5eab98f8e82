"""One quantity of a study, in the user's own units."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import torch
from ax.exceptions.core import DataRequiredError
from torch import Tensor

from ax_priorbo.analysis.pick import Pick, Picks, pick_of, picks_of
from ax_priorbo.analysis.units import Units
from ax_priorbo.arrays import Array
from ax_priorbo.engine.candidates.trust import NO_SIMULATION
from ax_priorbo.engine.record.parameters import Setting
from ax_priorbo.engine.record.record import TrialRecord
from ax_priorbo.engine.record.trials import Status
from ax_priorbo.strategy.errors import ax_errors
from ax_priorbo.strategy.node import PriorNode
from ax_priorbo.strategy.results import fits_of, simulators_of, why_unfitted

WITHOUT_VALUE = {Status.PENDING: "running", Status.STOPPED: "stopped early"}
_MAJOR_WEIGHT, _MOST_DRAWN, _MOST_LISTED = 0.1, 3, 3
_BESIDE = 1e-8  # of a range: far enough from a simulator's call to get its emulator's value


def runs_of(record: TrialRecord, number: int | None) -> str:
    """Return a setting's name for people: its runs, counted from 1 as a sheet's rows are."""
    runs = [str(place + 1) for place, own in enumerate(record.numbers) if own == number]
    if len(runs) > _MOST_LISTED:
        return f"run {runs[0]} and {len(runs) - 1} repeats"
    return f"run{'s' * (len(runs) > 1)} {', '.join(runs)}" if runs else "not yet run"


def name_of(record: TrialRecord, setting: Mapping[str, Any]) -> str:
    """Return the same for any setting."""
    return runs_of(record, record.settings.index(setting) if setting in record.settings else None)


class View:
    """What the cards read. Building one raises `DataRequiredError` until there is a result."""

    @ax_errors()
    def __init__(
        self, node: PriorNode, metric: str | None, units: Mapping[str, str] | None = None
    ) -> None:
        self.node, self.study = node, node.study()
        self.record, self.surrogates = self.study.record, self.study.surrogates
        self.config = self.record.config
        self.quantity = self.config.objective if metric is None else self.config.named(metric)
        self.name, self.units = self.quantity.name, Units(self.study, units)
        self.label = self.units.label(self.name)
        if self.results.empty:
            raise DataRequiredError(
                f"Complete a trial inside the search space with {self.name!r} first."
            )

    @cached_property
    def runs(self) -> pd.DataFrame:
        """A row for each run: `trial`, `arm`, `phase`, `status`, `value`, `feasible` and `run`."""
        rows, record = [], self.record
        for trial, number, outcome in zip(
            record.trials, record.numbers, record.outcomes, strict=True
        ):
            value, missing = self.quantity.of(outcome)[0], WITHOUT_VALUE.get(trial.status)
            rows.append(
                (
                    trial.index,
                    record.arms[number],
                    trial.notes.get("phase", "attached"),
                    (missing or "no result") if math.isnan(value) else "done",
                    value,
                    not record.breaks(outcome),
                )
            )
        columns = ["trial", "arm", "phase", "status", "value", "feasible"]
        return pd.DataFrame(rows, columns=columns).assign(run=range(1, len(rows) + 1))

    @cached_property
    def results(self) -> pd.Series:
        """The mean result of each setting inside the search space, by the name of its arm."""
        runs = self.runs[self.runs["arm"].isin([*self._inside])]
        return runs.groupby("arm", sort=False)["value"].mean().dropna()

    @cached_property
    def settings(self) -> list[Setting]:
        """Those of `results`."""
        return [self.record.setting(self._inside[name]) for name in self.results.index]

    @cached_property
    def names(self) -> list[str]:
        """What people call those of `results`."""
        return [runs_of(self.record, self._inside[name]) for name in self.results.index]

    @cached_property
    def pick(self) -> Pick | None:
        """None with several objectives, and until the only one has a result."""
        has_one = self.record.tested.any() and not self.config.is_multiple
        return pick_of(self.study) if has_one else None

    @cached_property
    def picks(self) -> Picks | None:
        """None with one objective, and until a setting has results for all."""
        has_some = self.record.comparable.any() and self.config.is_multiple
        return picks_of(self.study) if has_some else None

    @cached_property
    def centre(self) -> Setting:
        """The recommended setting or, failing that, the tested one that is best in the quantity."""
        if self.pick and self.pick.best:
            return dict(self.pick.best.parameters)
        feasible = self.runs.groupby("arm")["feasible"].all()[self.results.index].to_numpy()
        worth = self.quantity.sign * self.predicted(self.settings)["mean"].to_numpy()
        return self.settings[np.lexsort((worth, feasible))[-1]]

    @property
    def bounds(self) -> list[float]:
        """The known limits on the quantity."""
        limits = self.config.limits_on(self.quantity)
        return [limit.bound for limit in limits if not math.isnan(limit.bound)]

    @property
    def is_simulated(self) -> bool:
        """Whether the model uses some simulation of the quantity."""
        return self.quantity in self.surrogates.sources

    def check_simulated(self) -> None:
        """Raise `DataRequiredError` unless some simulation has the quantity."""
        if not self.is_simulated:
            raise DataRequiredError(f"The study uses no simulation of {self.name!r}.")

    @cached_property
    def ranking(self) -> pd.Series:
        """The simulations' weights, highest first."""
        weights = pd.Series(self.study.generator.trust([self.quantity])["weight"])
        return weights.drop(NO_SIMULATION).sort_values(ascending=False, kind="stable")

    @property
    def leading(self) -> list[str]:
        """The three most trusted simulations. Fewer keep their order, and so their colours."""
        names = self.surrogates.sources[self.quantity].names if self.is_simulated else []
        if len(names) <= _MOST_DRAWN:
            return names
        return [name for name in self.ranking.index if name in names][:_MOST_DRAWN]

    @property
    def major(self) -> list[str]:
        """Those worth a curve: all of a few, or else the first and others of much weight."""
        if not self.is_simulated or len(self.ranking) <= _MOST_DRAWN:
            return self.leading
        return self.leading[: max(int((self.ranking >= _MAJOR_WEIGHT).sum()), 1)]

    @property
    def simulators(self) -> list[str]:
        """The simulations of the quantity that are run and fitted, and not read as tables."""
        if not self.is_simulated or why_unfitted(self.study):
            return []
        names = self.surrogates.sources[self.quantity].names
        return [name for name in simulators_of(self.study) if name in names]

    @property
    def has_constants(self) -> bool:
        """Whether one of the `simulators` has constants, which have then seen the results."""
        return any(fits_of(self.study)[name].bounds for name in self.simulators)

    def with_trust(self, simulation: str) -> str:
        """Return a simulation's name with its weight."""
        return f"{simulation} (trust: {100 * self.ranking[simulation]:.0f} %)"

    def simulated(self, settings: Sequence[Setting], *, smooth: bool = False) -> pd.DataFrame:
        """Return each simulation's value at these settings, in its own units; see `_values`."""
        sources = self.surrogates.sources[self.quantity]
        values = self._values(sources.in_metric_units, settings, smooth)
        return pd.DataFrame(values, columns=sources.names)

    def simulated_range(self, simulation: str) -> list[float]:
        """Return a simulation's lowest and highest value, in its own units."""
        sources = self.surrogates.sources[self.quantity]
        return sources.extremes[:, sources.names.index(simulation)].tolist()

    def predicted(
        self, settings: Sequence[Setting], *, one_run: bool = False, smooth: bool = False
    ) -> pd.DataFrame:
        """Return the model's `mean`, and its 95 % interval from `low` to `high`."""
        model = self.surrogates.model(self.quantity)
        values = self._values(lambda X: model.band(X, one_run), settings, smooth)
        return pd.DataFrame(values, columns=["low", "mean", "high"])

    @torch.no_grad()
    def _values(
        self, function: Callable[[Tensor], Tensor], settings: Sequence[Setting], smooth: bool
    ) -> Array:
        """Return a function's values at these settings; if `smooth`, for a curve through `centre`.

        A simulator is exact where it has been called and emulated elsewhere, so a curve would have
        a spike at each call. A smooth one is emulated throughout, and moved to meet the centre's.
        """
        cube, tunable = self.surrogates.cube, self.record.space.tunable.values()
        axes = [i for i, p in enumerate(tunable) if p.levels is None and not p.input.categories]
        if not (smooth and self.simulators and axes):
            return function(cube.points(settings)).numpy()
        X = cube.points([self.centre, *settings])
        beside = X.clone()
        beside[:, axes] += torch.where(X[:, axes] < 0.5, _BESIDE, -_BESIDE)
        emulated = function(beside)
        return (emulated[1:] + function(X[:1]) - emulated[:1]).numpy()

    @cached_property
    def _inside(self) -> dict[str, int]:
        return {
            self.record.arms[number]: number for number in self.record.inside.nonzero()[0].tolist()
        }
