"""What the user chose for a study, checked."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import pandas as pd

from ax_priorbo.engine import checks
from ax_priorbo.engine.candidates.acquisition_factory import AcquisitionKind
from ax_priorbo.engine.candidates.trust import NO_SIMULATION
from ax_priorbo.engine.errors import InvalidInputError, UnsupportedStudyError
from ax_priorbo.engine.methods import ACQUISITIONS, FITTINGS, METHODS, MODELS, Method, look_up
from ax_priorbo.engine.plant import PlantOptions
from ax_priorbo.engine.record.catalogue import Candidates
from ax_priorbo.engine.record.objectives import OptimizationConfig
from ax_priorbo.engine.record.space import SearchSpace
from ax_priorbo.engine.replication import Replication, RuleName
from ax_priorbo.engine.surrogates.fitting import MAP, FitOptions
from ax_priorbo.engine.surrogates.model_factory import LOCAL_GAIN, ModelSpec
from ax_priorbo.simulations.simulation import Simulation

# As many as Ax and Lenz take. Only the local-gain model knows where to look from the start.
_INITIAL_TRIALS_ALONE, _INITIAL_TRIALS_GUIDED = 5, 1
_THESIS_IDENTIFICATION = 0.2


@dataclass(frozen=True, kw_only=True)
class Options:
    """The arguments of `prior_strategy` other than the seed, with the simulations by name."""

    simulations: Mapping[str, Simulation]
    method: Method
    initial_trials: int
    replication: Replication | None = None
    budget: int | None = None
    confidence: float | None = None
    tolerance: float | None = None
    safety: float | None = None
    candidates: Candidates | None = None
    plant: PlantOptions = field(default_factory=PlantOptions)

    @classmethod
    def checked(
        cls,
        simulations: Iterable[Simulation] = (),
        *,
        method: str | Method = "auto",
        initial_trials: int | None = None,
        replication: RuleName | Replication | None = None,
        candidates: pd.DataFrame | None = None,
        **revisable: Any,
    ) -> Self:
        """Build the options from user input, filling in the defaults; see also `revised`."""
        named, chosen = _by_name(simulations, {}), look_up(method)
        if not named and chosen.needs_simulations:
            raise InvalidInputError(
                f"Method {method!r} needs at least one simulation. Pass some, or use 'plain'."
            )
        if initial_trials is None:
            guided = named and MODELS[chosen.model] is LOCAL_GAIN
            initial_trials = _INITIAL_TRIALS_GUIDED if guided else _INITIAL_TRIALS_ALONE
        rule = chosen.replication if replication is None else replication
        return cls(
            simulations=named,
            method=chosen,
            initial_trials=checks.whole_number("initial_trials", initial_trials, least=0),
            replication=rule
            if rule is None or isinstance(rule, Replication)
            else Replication(rule),
            candidates=None if candidates is None else Candidates(candidates),
        ).revised(**revisable)

    def revised(
        self,
        *,
        add_simulations: Iterable[Simulation] = (),
        budget: int | None = None,
        confidence: float | None = None,
        tolerance: float | None = None,
        safety: float | None = None,
        **plant: Any,
    ) -> Self:
        """Return the options with those that are given changed; see also `PlantOptions`."""
        changes: dict[str, Any] = {"simulations": _by_name(add_simulations, self.simulations)}
        if len(changes["simulations"]) > len(self.simulations) and not self.method.uses_simulations:
            raise InvalidInputError(
                "This study's method does not use simulations. To change it, call "
                "client.set_generation_strategy(prior_strategy(simulations))."
            )
        if budget is not None:
            changes["budget"] = checks.whole_number("budget", budget, least=1)
        if confidence is not None:
            changes["confidence"] = checks.share("confidence", confidence)
            changes["replication"] = self.replication or Replication("auto")
        if tolerance is not None:
            changes["tolerance"] = checks.amount("tolerance", tolerance)
        if safety is not None:
            changes["safety"] = checks.share("safety", safety)
        options = replace(self, plant=self.plant.revised(**plant), **changes)
        options._check_can_follow()
        options._check_can_end()
        return options

    def restrict(self, space: SearchSpace) -> SearchSpace:
        """Return the experiment's space as these options narrow it."""
        space = self.plant.applied_to(space)
        return space if self.candidates is None else self.candidates.restrict(space)

    def check_serves(self, config: OptimizationConfig) -> None:
        """Refuse objectives and constraints that these options cannot pursue."""
        if config.limits and not self.method.is_logarithmic:
            raise UnsupportedStudyError(
                f"The acquisition function {self.method.acquisition!r} cannot weigh outcome "
                "constraints. Use a method that expects an improvement, such as 'auto' or 'sko'."
            )
        if self.safety and not config.limits:
            raise InvalidInputError(
                "`safety` is the probability of meeting the outcome constraints, but there are "
                "none. Pass outcome_constraints to client.configure_optimization."
            )
        if config.is_multiple and not self._is_own_method:
            raise UnsupportedStudyError("This method serves one objective. Use 'auto' or 'plain'.")
        if config.is_multiple and (self.replication or self.tolerance is not None):
            raise UnsupportedStudyError(
                "replication, confidence and tolerance are about one best setting, which several "
                "objectives do not have. Leave them out, or optimise a weighted sum."
            )

    @property
    def model(self) -> ModelSpec:
        """The method's model, or its stand-in if it has no place for the study's simulations."""
        method = self.method
        stand_in = MODELS[method.model].with_simulations if self.simulations else None
        name = stand_in or method.model
        return ModelSpec(
            name,
            MODELS[name],
            fitting=FITTINGS[method.fitting],
            mismatch=method.mismatch,
            scoring=method.scoring or "monte-carlo",
            aggregate=method.aggregate,
            options=FitOptions(budget=self.budget),
        )

    @property
    def acquisition(self) -> AcquisitionKind:
        """The method's acquisition function. `auto` and `plain` allow for noise if replicating."""
        noisy = self.replication is not None and self._is_own_method
        return ACQUISITIONS["aei" if noisy else self.method.acquisition]

    @property
    def replicates_by_model(self) -> bool:
        """Whether the joint posterior decides on replicates."""
        return self.replication is not None and self.replication.play is None

    @property
    def kept_share(self) -> float | None:
        """The share of the budget for identification, if that is fixed in advance."""
        if self.replication is None or self.confidence is None:
            return None
        usual = None if self.replicates_by_model else _THESIS_IDENTIFICATION
        return self.replication.identification or usual

    @property
    def identifies(self) -> bool:
        """Whether the study ends by replicating alone."""
        if self.plant.context:  # which has no one best setting
            return False
        return self.confidence is not None or (self.replicates_by_model and self.budget is not None)

    @property
    def _is_own_method(self) -> bool:
        """Whether the method is ours to adapt to the study, and not a paper's."""
        return self.method in (METHODS["auto"], METHODS["plain"])

    def _check_can_follow(self) -> None:
        """Refuse what takes all results to come from one and the same plant."""
        plant, model = self.plant, self.model
        if not (plant.context or plant.drift):
            return
        option = "`context`" if plant.context else "`drift`"
        if self.replication and not self.replicates_by_model:
            raise UnsupportedStudyError(
                f"{option} cannot be combined with the replication {self.replication.rule!r}, "
                "which compares sample means from different conditions. Use replication='auto'."
            )
        if plant.context and self.confidence is not None:
            raise UnsupportedStudyError(
                "`context` cannot be combined with `confidence`, which stops at one best setting. "
                "Give a budget, and read each context's confidence from recommend(client, at=...)."
            )
        if plant.context and model.fitting.in_rounds:
            raise UnsupportedStudyError(
                "`context` cannot be combined with an ensemble, whose rounds need the same "
                "conditions throughout. Use the method 'auto'."
            )
        if plant.drift and not (model.kind.is_adaptive and model.fitting is MAP):
            raise UnsupportedStudyError(
                "`drift` cannot be combined with this method, whose model knows no time. Use "
                "'auto' or 'plain'."
            )
        if plant.drift and self.confidence is not None and self.budget is None:
            raise InvalidInputError(
                "With `drift`, the `confidence` might never be reached. Give a budget."
            )

    def _check_can_end(self) -> None:
        if self.replication and self.replication.identification and self.confidence is None:
            raise InvalidInputError(
                "identification keeps trials for reaching a confidence. Give one."
            )
        if self.confidence is None or self.budget is not None:
            return
        if self.kept_share is not None:
            raise InvalidInputError(
                "This replication identifies in the last part of the budget. Give a budget, or "
                "use replication='auto', which chooses the moment itself."
            )
        if self.tolerance == 0:
            raise InvalidInputError(
                "With tolerance=0 the study might never end. Give a budget or a tolerance."
            )


def _by_name(
    simulations: Iterable[Simulation], earlier: Mapping[str, Simulation]
) -> dict[str, Simulation]:
    named = dict(earlier)
    alone = isinstance(simulations, str | pd.DataFrame) or not isinstance(simulations, Iterable)
    for place, simulation in enumerate([simulations] if alone else simulations, start=1):
        if not isinstance(simulation, Simulation):
            raise InvalidInputError(
                f"`simulations` is a list of Simulation objects, but item {place} is a "
                f"{type(simulation).__name__}. Use Simulation(frame) or Simulation.from_file(path)."
            )
        name = simulation.name or f"simulation {len(named) + 1}"
        if name in named:
            raise InvalidInputError(
                f"Two simulations are named {name!r}. Give each its own name=... so that `trust` "
                "can tell them apart."
            )
        if name == NO_SIMULATION:
            raise InvalidInputError(f"`trust` uses the name {name!r}. Give the simulation another.")
        named[name] = simulation
    return named
