"""One quantity of a study, in the user's own units."""

import math
from collections.abc import Sequence
from functools import cached_property

import pandas as pd
import torch
from ax.core import Arm
from ax.exceptions.core import DataRequiredError

from ax_priorbo.strategy.history import History
from ax_priorbo.strategy.node import PriorNode
from ax_priorbo.strategy.settings import NO_SIMULATION


class View:
    """What the cards read. Building one raises `DataRequiredError` until there is a result."""

    def __init__(self, node: PriorNode, metric: str | None) -> None:
        self.node, self.history, self.adapter = (
            node,
            History(node.experiment),
            node.current_adapter(),
        )
        self.surrogate = self.adapter.generator.surrogate
        goal = self.surrogate.goal
        self.quantity = goal.objective if metric is None else goal.named(metric)
        self.name = self.quantity.name
        if self.quantity not in self.surrogate.results or self.results.empty:
            raise DataRequiredError(
                f"Complete a trial inside the search space with {self.name!r} first."
            )

    @cached_property
    def runs(self) -> pd.DataFrame:
        """A row for each run: `trial`, `arm`, `phase`, `status`, `value` and `feasible`."""
        rows, limits = [], self.surrogate.goal.limits
        for index, trial in sorted(self.node.experiment.trials.items()):
            for arm in trial.arms:
                outcome = self.history.screening.outcomes.get((index, arm.name), {})
                value = self.quantity.of(outcome)[0]
                missing = "no result" if trial.status.is_terminal else "running"
                rows.append(
                    {
                        "trial": index,
                        "arm": arm.name,
                        "phase": self.history.records[index].get("phase", "attached"),
                        "status": missing if math.isnan(value) else "done",
                        "value": value,
                        "feasible": not any(
                            c.margin(c.quantity.of(outcome)[0]) < 0 for c in limits
                        ),
                    }
                )
        return pd.DataFrame(rows)

    @cached_property
    def results(self) -> pd.Series:
        """The mean result of each setting inside the search space, by the name of its arm."""
        inside = [self.history.arms[setting].name for setting in self.history.inside.nonzero()[0]]
        runs = self.runs[self.runs["arm"].isin(inside)]
        return runs.groupby("arm", sort=False)["value"].mean().dropna()

    @property
    def arms(self) -> list[Arm]:
        """Those of `results`."""
        return [self.node.experiment.arms_by_name[name] for name in self.results.index]

    def check_simulated(self) -> None:
        """Raise `DataRequiredError` unless some table has the quantity."""
        if self.quantity not in self.surrogate.guides:
            raise DataRequiredError(f"The study uses no simulation of {self.name!r}.")

    def ranking(self) -> pd.Series:
        """Return the simulations' weights, highest first."""
        weights = pd.Series(self.adapter.generator.report([self.quantity])["weight"])
        return weights.drop(NO_SIMULATION).sort_values(ascending=False, kind="stable")

    @torch.no_grad()
    def simulated(self, arms: Sequence[Arm]) -> pd.DataFrame:
        """Return each simulation's value at these settings, in its table's units."""
        guides = self.surrogate.guides[self.quantity]
        return pd.DataFrame(
            guides.in_metric_units(self.adapter.on_cube(arms)).numpy(), columns=guides.names
        )

    @torch.no_grad()
    def predicted(self, arms: Sequence[Arm]) -> pd.DataFrame:
        """Return the model's `mean` and `deviation` at these settings."""
        belief = self.surrogate.belief(self.quantity)
        mean, variance = belief.committee.moments(self.adapter.on_cube(arms).unsqueeze(-2))
        scale = belief.evidence.scale
        columns = {
            "mean": scale.offset + scale.factor * mean,
            "deviation": abs(scale.factor) * variance.sqrt(),
        }
        return pd.DataFrame({name: values.flatten().numpy() for name, values in columns.items()})
