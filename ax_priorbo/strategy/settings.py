"""What the user chose for a study, checked."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import pandas as pd
from ax.exceptions.core import AxWarning, UnsupportedError, UserInputError

from ax_priorbo.simulations.simulation import Simulation
from ax_priorbo.strategy.checks import whole_number
from ax_priorbo.strategy.goal import Goal, Quantity
from ax_priorbo.strategy.methods import METHODS, Method, look_up
from ax_priorbo.strategy.plan import Plan

NO_SIMULATION = "no simulation"

# As many as Ax and Lenz take. Only the local-gain model knows where to look from the start.
_INITIAL_TRIALS_ALONE, _INITIAL_TRIALS_GUIDED = 5, 1


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The arguments of `prior_strategy` other than the seed, with the simulations by name."""

    simulations: Mapping[str, Simulation]
    method: Method
    initial_trials: int
    plan: Plan

    @classmethod
    def checked(
        cls,
        simulations: Iterable[Simulation],
        method: str | Method,
        initial_trials: int | None,
        plan: Plan,
    ) -> "Settings":
        """Build the settings from user input, filling in the defaults."""
        named, chosen = _by_name(simulations, {}), look_up(method)
        if named and not chosen.uses_simulations:
            warnings.warn(
                f"Method {method!r} does not use simulations, so {list(named)} will have no "
                "effect. Use method='auto' to learn from them.",
                AxWarning,
                stacklevel=3,
            )
        if not named and chosen.needs_simulations:
            raise UserInputError(
                f"Method {method!r} needs at least one simulation. Pass some, or use 'plain'."
            )
        if initial_trials is None:
            guided = named and chosen.model == "local-gain"
            initial_trials = _INITIAL_TRIALS_GUIDED if guided else _INITIAL_TRIALS_ALONE
        count = whole_number("initial_trials", initial_trials, least=0)
        return cls(simulations=named, method=chosen, initial_trials=count, plan=plan)

    def with_simulations(self, added: Iterable[Simulation]) -> "Settings":
        """Return the settings with further simulations."""
        simulations = _by_name(added, self.simulations)
        if len(simulations) > len(self.simulations) and not self.method.uses_simulations:
            raise UserInputError(
                "This study's method does not use simulations. To change it, call "
                "client.set_generation_strategy(prior_strategy(simulations))."
            )
        return replace(self, simulations=simulations)

    def check_serves(self, goal: Goal) -> None:
        """Refuse a goal that these settings cannot pursue."""
        method, plan = self.method, self.plan
        if goal.limits and not method.is_logarithmic:
            raise UnsupportedError(
                f"The criterion {method.acquisition!r} cannot weigh outcome constraints. Use a "
                "method that expects an improvement, such as 'auto' or 'sko'."
            )
        if plan.safety and not goal.limits:
            raise UserInputError(
                "`safety` is the probability of meeting the outcome constraints, but there are "
                "none. Pass outcome_constraints to client.configure_optimization."
            )
        if goal.is_multiple and method not in (METHODS["auto"], METHODS["plain"]):
            raise UnsupportedError("This method serves one objective. Use 'auto' or 'plain'.")
        if goal.is_multiple and (plan.replication or plan.tolerance is not None):
            raise UnsupportedError(
                "replication, confidence and tolerance are about one best setting, which several "
                "objectives do not have. Leave them out, or optimise a weighted sum."
            )

    def check_guided(self, goal: Goal, emulators: Mapping[Quantity, Mapping[str, object]]) -> None:
        """Refuse a method that needs a simulation of the objective, if no table is one."""
        if self.method.needs_simulations and not emulators[goal.objective]:
            raise UnsupportedError(
                f"This method needs a simulation of {goal.objective.name!r}, but no table has it. "
                "Add one, or use 'auto'."
            )

    @property
    def acting_method(self) -> Method:
        """The method, adapted to the study.

        `auto` and `plain` allow for noise if it replicates. Kriging has no place for simulations,
        so with some the local-gain committee stands in.
        """
        if self.plan.replication and self.method in (METHODS["auto"], METHODS["plain"]):
            return replace(self.method, acquisition="aei")
        if self.simulations and self.method.model == "kriging":
            return replace(self.method, model="local-gain")
        return self.method

    @property
    def used_simulations(self) -> Mapping[str, Simulation]:
        """The simulations that the method learns from."""
        return self.simulations if self.method.uses_simulations else {}


def _by_name(
    simulations: Iterable[Simulation], earlier: Mapping[str, Simulation]
) -> dict[str, Simulation]:
    named = dict(earlier)
    alone = isinstance(simulations, str | pd.DataFrame) or not isinstance(simulations, Iterable)
    for place, simulation in enumerate([simulations] if alone else simulations, start=1):
        if not isinstance(simulation, Simulation):
            raise UserInputError(
                f"`simulations` is a list of Simulation objects, but item {place} is a "
                f"{type(simulation).__name__}. Use Simulation(frame) or Simulation.from_file(path)."
            )
        name = simulation.name or f"simulation {len(named) + 1}"
        if name in named:
            raise UserInputError(
                f"Two simulations are named {name!r}. Give each its own name=... so that `trust` "
                "can tell them apart."
            )
        if name == NO_SIMULATION:
            raise UserInputError(f"`trust` uses the name {name!r}. Give the simulation another.")
        named[name] = simulation
    return named
