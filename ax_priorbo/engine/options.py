"""What the user chose for a study, checked."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import chain, count
from typing import Annotated, Any, Self

import pandas as pd

from ax_priorbo.engine import declaration
from ax_priorbo.engine.candidates.acquisition_factory import AcquisitionKind
from ax_priorbo.engine.candidates.initial_design import INITIAL_TRIALS_ALONE
from ax_priorbo.engine.candidates.trust import NO_SIMULATION
from ax_priorbo.engine.declaration import Option
from ax_priorbo.engine.errors import InvalidInputError, UnsupportedStudyError
from ax_priorbo.engine.methods import FITTINGS, Method, acquisition_kind, look_up, model_kind
from ax_priorbo.engine.plan import Plan
from ax_priorbo.engine.plant import PlantOptions
from ax_priorbo.engine.record.catalogue import Candidates
from ax_priorbo.engine.record.objectives import OptimizationConfig
from ax_priorbo.engine.record.space import SearchSpace
from ax_priorbo.engine.replication import Replication
from ax_priorbo.engine.surrogates.fitting import MAP, FitOptions
from ax_priorbo.engine.surrogates.model_factory import LOCAL_GAIN, ModelSpec
from ax_priorbo.models.from_class import fault_with_categories
from ax_priorbo.sources.base import Source

_INITIAL_TRIALS_GUIDED = 1  # only the local-gain model knows where to look from the start
_THESIS_IDENTIFICATION = 0.2
_WITHOUT_RANKS = ("auto", "fixed")  # the rules that need no one best sample mean


def _replication(_: str, rule: Any) -> Replication:
    return rule if isinstance(rule, Replication) else Replication(rule)


@dataclass(frozen=True, kw_only=True)
class Options(Plan):
    """The arguments of `prior_strategy` other than the seed, with the simulations by name."""

    simulations: Mapping[str, Source]
    method: Annotated[Method, Option(lambda _, method: look_up(method))]
    replication: Annotated[Replication | None, Option(_replication)] = None
    candidates: Annotated[Candidates | None, Option(lambda _, t: Candidates(t), since=2)] = None
    plant: PlantOptions = field(default_factory=PlantOptions)

    @classmethod
    def checked(
        cls, simulations: Iterable[Source] = (), *, method: str | Method = "auto", **given: Any
    ) -> Self:
        """Build the options from user input, filling in the defaults."""
        named, chosen = _by_name(simulations, {}), look_up(method)
        if not named and chosen.needs_simulations:
            raise InvalidInputError(
                f"Method {method!r} needs at least one simulation. Pass some, or use 'plain'."
            )
        guided = named and model_kind(chosen.model) is LOCAL_GAIN
        return cls(
            simulations=named,
            method=chosen,
            initial_trials=_INITIAL_TRIALS_GUIDED if guided else INITIAL_TRIALS_ALONE,
            replication=chosen.replication and Replication(chosen.replication),
        ).revised(**given)

    def revised(self, *, add_simulations: Iterable[Source] = (), **given: Any) -> Self:
        """Return the options with those changed that are given, the plant's among them."""
        plant = {name: given.pop(name, None) for name in declaration.declared(PlantOptions)}
        changes = declaration.checked(Options, given)
        changes["simulations"] = _by_name(add_simulations, self.simulations)
        if len(changes["simulations"]) > len(self.simulations) and not self.method.uses_simulations:
            raise InvalidInputError(
                "This study's method does not use simulations. To change it, call "
                "client.set_generation_strategy(prior_strategy(simulations))."
            )
        if "confidence" in changes:
            changes.setdefault("replication", self.replication or Replication("auto"))
        options = replace(self, plant=self.plant.revised(**plant), **changes)
        options._check_can_follow()
        options._check_can_end()
        return options

    def restrict(self, space: SearchSpace) -> SearchSpace:
        """Return the experiment's space as these options narrow it."""
        space, model = self.plant.applied_to(space), self.method.model
        categories = [spec.name for spec in space.inputs if not spec.ordered]
        if not isinstance(model, str) and (fault := fault_with_categories(model, categories)):
            raise UnsupportedStudyError(fault)
        return space if self.candidates is None else self.candidates.restrict(space)

    def check_serves(self, config: OptimizationConfig) -> None:
        """Refuse objectives and constraints that these options cannot pursue."""
        formulas = [quantity.formula for quantity in config.strict().quantities]
        used = {name for formula in formulas if formula for name in formula.uses}
        if unused := [name for name in self.plant.formulas if name not in used]:
            raise InvalidInputError(
                f"Nothing uses the formulas {unused}. Name them in the objective or in an outcome "
                "constraint of client.configure_optimization, or leave them out."
            )
        if config.limits and not self.method.is_logarithmic:
            raise UnsupportedStudyError(
                f"The acquisition function {self.method.acquisition!r} cannot weigh outcome "
                "constraints. Use a method that expects an improvement, such as 'auto' or 'sko', "
                "or a class that returns the logarithm of a gain and says so with `_log = True`."
            )
        if self.safety and not config.limits:
            raise InvalidInputError(
                "`safety` is the probability of meeting the outcome constraints, but there are "
                "none. Pass outcome_constraints to client.configure_optimization."
            )
        if config.is_multiple and not self.adapts:
            raise UnsupportedStudyError("This method serves one objective. Use 'auto' or 'plain'.")
        if config.is_multiple and self.replication and self.replication.rule not in _WITHOUT_RANKS:
            raise UnsupportedStudyError(
                f"The replication {self.replication.rule!r} ranks the settings by one objective, "
                "but there are several. Use replication='auto'."
            )
        self._check_tolerance([objective.name for objective in config.objectives])

    @property
    def model(self) -> ModelSpec:
        """The method's model, or its stand-in if it has no place for the study's simulations."""
        method = self.method
        stand_in = model_kind(method.model).with_simulations if self.simulations else None
        model = stand_in or method.model
        return ModelSpec(
            model if isinstance(model, str) else model.__name__,
            model_kind(model),
            fitting=FITTINGS[method.fitting],
            mismatch=method.mismatch,
            scoring=method.scoring or "monte-carlo",
            aggregate=method.aggregate,
            options=FitOptions(budget=self.budget),
        )

    @property
    def acquisition(self) -> AcquisitionKind:
        """The method's acquisition function. One that adapts allows for noise if replicating."""
        noisy = self.replication is not None and self.adapts
        return acquisition_kind("aei" if noisy else self.method.acquisition)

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
    def adapts(self) -> bool:
        """Whether noise, formulas or several objectives may change the search, unlike a paper's."""
        model, is_usual = self.model, self.method.acquisition in ("ei", "wmei")
        return is_usual and model.kind.is_adaptive and model.fitting is MAP

    def _check_tolerance(self, objectives: list[str]) -> None:
        if isinstance(self.tolerance, Mapping):
            if unknown := [name for name in self.tolerance if name not in objectives]:
                raise InvalidInputError(
                    f"`tolerance` names {unknown}. Choose among the objectives, {objectives}."
                )
        elif self.tolerance and len(objectives) > 1:
            example = {objectives[0]: self.tolerance}
            raise InvalidInputError(
                "One tolerance cannot serve objectives that each have their own units. Give it by "
                f"name for any of {objectives}, as in tolerance={example}."
            )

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
        given = self.tolerance
        if 0 in (given.values() if isinstance(given, Mapping) else [given]):
            raise InvalidInputError(
                "With tolerance=0 the study might never end. Give a budget or a tolerance."
            )


def _by_name(simulations: Iterable[Source], earlier: Mapping[str, Source]) -> dict[str, Source]:
    named = dict(earlier)
    alone = isinstance(simulations, str | pd.DataFrame) or not isinstance(simulations, Iterable)
    for place, simulation in enumerate([simulations] if alone else simulations, start=1):
        if not isinstance(simulation, Source):
            raise InvalidInputError(
                f"`simulations` is a list of Simulation, Simulator and EarlierStudy objects, but "
                f"item {place} is a {type(simulation).__name__}. Use Simulation(frame), "
                "Simulation.from_file(path) or Simulator(function)."
            )
        for part in simulation.parts():
            named |= _placed(part, named)
    return named


def _placed(source: Source, named: Mapping[str, Source]) -> dict[str, Source]:
    """Return it as the study is to hold it, under its name."""
    awaited = (name for name, earlier in named.items() if source.for_study(name, earlier))
    free = (name for n in count(len(named) + 1) if (name := f"simulation {n}") not in named)
    name = source.name or next(chain(awaited, free))
    if (own := source.for_study(name, named.get(name))) is None:
        raise InvalidInputError(
            f"Two simulations are named {name!r}. Give each its own name=... so that `trust` "
            "can tell them apart."
        )
    if name == NO_SIMULATION:
        raise InvalidInputError(f"`trust` uses the name {name!r}. Give the simulation another.")
    return {name: own}
