"""One quantity of a study, in the user's own units."""

import math
from collections.abc import Sequence
from functools import cached_property

import pandas as pd
import torch
from ax.exceptions.core import DataRequiredError

from ax_priorbo.engine.candidates.trust import NO_SIMULATION
from ax_priorbo.engine.record.parameters import Setting
from ax_priorbo.engine.record.trials import Status
from ax_priorbo.strategy.errors import ax_errors
from ax_priorbo.strategy.node import PriorNode

_WITHOUT_VALUE = {Status.PENDING: "running", Status.STOPPED: "stopped early"}


class View:
    """What the cards read. Building one raises `DataRequiredError` until there is a result."""

    @ax_errors()
    def __init__(self, node: PriorNode, metric: str | None) -> None:
        self.node, self.study = node, node.study()
        self.record, self.surrogates = self.study.record, self.study.surrogates
        self.config = self.record.config
        self.quantity = self.config.objective if metric is None else self.config.named(metric)
        self.name = self.quantity.name
        if self.results.empty:
            raise DataRequiredError(
                f"Complete a trial inside the search space with {self.name!r} first."
            )

    @cached_property
    def runs(self) -> pd.DataFrame:
        """A row for each run: `trial`, `arm`, `phase`, `status`, `value` and `feasible`."""
        rows, record = [], self.record
        for trial, number, outcome in zip(
            record.trials, record.numbers, record.outcomes, strict=True
        ):
            value, missing = self.quantity.of(outcome)[0], _WITHOUT_VALUE.get(trial.status)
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
        return pd.DataFrame(rows, columns=["trial", "arm", "phase", "status", "value", "feasible"])

    @cached_property
    def results(self) -> pd.Series:
        """The mean result of each setting inside the search space, by the name of its arm."""
        runs = self.runs[self.runs["arm"].isin([*self._inside])]
        return runs.groupby("arm", sort=False)["value"].mean().dropna()

    @property
    def settings(self) -> list[Setting]:
        """Those of `results`."""
        return [self.record.setting(self._inside[name]) for name in self.results.index]

    def check_simulated(self) -> None:
        """Raise `DataRequiredError` unless some table has the quantity."""
        if self.quantity not in self.surrogates.tables:
            raise DataRequiredError(f"The study uses no simulation of {self.name!r}.")

    def ranking(self) -> pd.Series:
        """Return the simulations' weights, highest first."""
        weights = pd.Series(self.study.generator.trust([self.quantity])["weight"])
        return weights.drop(NO_SIMULATION).sort_values(ascending=False, kind="stable")

    @torch.no_grad()
    def simulated(self, settings: Sequence[Setting]) -> pd.DataFrame:
        """Return each simulation's value at these settings, in its table's units."""
        tables, X = self.surrogates.tables[self.quantity], self.surrogates.cube.points(settings)
        return pd.DataFrame(tables.in_metric_units(X).numpy(), columns=tables.names)

    @torch.no_grad()
    def predicted(self, settings: Sequence[Setting]) -> pd.DataFrame:
        """Return the model's `mean` and `deviation` at these settings."""
        X = self.surrogates.cube.points(settings)
        mean, variance = self.surrogates.model(self.quantity).predict(X)
        return pd.DataFrame({"mean": mean.numpy(), "deviation": variance.sqrt().numpy()})

    @cached_property
    def _inside(self) -> dict[str, int]:
        return {
            self.record.arms[number]: number for number in self.record.inside.nonzero()[0].tolist()
        }
