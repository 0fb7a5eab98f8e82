"""What the user chose for a study, checked."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral

import pandas as pd
from ax.exceptions.core import UserInputError

from ax_priorbo.simulations.simulation import Simulation
from ax_priorbo.strategy.methods import Method, look_up

NO_SIMULATION = "no simulation"

# As many as Ax and Lenz take. Only the local-gain model knows where to look from the start.
_INITIAL_TRIALS_ALONE, _INITIAL_TRIALS_GUIDED = 5, 1


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The arguments of `prior_strategy` that shape the model, with the simulations by name."""

    simulations: Mapping[str, Simulation]
    method: Method
    initial_trials: int

    @classmethod
    def checked(
        cls, simulations: Iterable[Simulation], method: str | Method, initial_trials: int | None
    ) -> "Settings":
        """Build the settings from user input, filling in the defaults."""
        named, chosen = _by_name(simulations), look_up(method)
        if named and not chosen.uses_simulations:
            warnings.warn(
                f"Method {method!r} does not use simulations, so {list(named)} will have no "
                "effect. Use method='auto' to learn from them.",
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
        return cls(simulations=named, method=chosen, initial_trials=count)

    @property
    def used_simulations(self) -> Mapping[str, Simulation]:
        """The simulations that the method learns from."""
        return self.simulations if self.method.uses_simulations else {}


def whole_number(name: str, value: object, *, least: int) -> int:
    """Return `value` as an int, or say what is wrong with the setting called `name`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise UserInputError(f"{name} must be a whole number from {least} up, but is {value!r}.")
    return int(value)


def _by_name(simulations: Iterable[Simulation]) -> dict[str, Simulation]:
    named: dict[str, Simulation] = {}
    alone = isinstance(simulations, str | pd.DataFrame) or not isinstance(simulations, Iterable)
    for place, simulation in enumerate([simulations] if alone else simulations, start=1):
        if not isinstance(simulation, Simulation):
            raise UserInputError(
                f"`simulations` is a list of Simulation objects, but item {place} is a "
                f"{type(simulation).__name__}. Use Simulation(frame) or Simulation.from_file(path)."
            )
        name = simulation.name or f"simulation {place}"
        if name in named:
            raise UserInputError(
                f"Two simulations are named {name!r}. Give each its own name=... so that `trust` "
                "can tell them apart."
            )
        if name == NO_SIMULATION:
            raise UserInputError(f"`trust` uses the name {name!r}. Give the simulation another.")
        named[name] = simulation
    return named
