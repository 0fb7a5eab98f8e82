"""The single generation node of `prior_strategy`. Its phase follows from the experiment."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import torch
from ax import Client
from ax.core import (
    ChoiceParameter,
    Data,
    Experiment,
    GeneratorRun,
    ObservationFeatures,
    ParameterType,
    RangeParameter,
)
from ax.exceptions.core import UnsupportedError, UserInputError
from ax.generation_strategy.generation_node import GenerationNode
from ax.generation_strategy.generation_strategy import GenerationStrategy
from ax.generation_strategy.generator_spec import GeneratorSpec
from ax.utils.common.logger import get_logger

from ax_priorbo.simulations.simulation import Simulation
from ax_priorbo.strategy.adapter import PriorAdapter, PriorGenerators
from ax_priorbo.strategy.goal import goal_of
from ax_priorbo.strategy.methods import Method
from ax_priorbo.strategy.settings import Settings, whole_number

logger = get_logger(__name__)

_SEEDS = 2**31


class PriorNode(GenerationNode):
    """Suggests trials, and keeps a model that always reflects all results so far."""

    def __init__(self, settings: Settings, seed: int | None) -> None:
        spec = GeneratorSpec(PriorGenerators.PRIOR, generator_kwargs={"settings": settings})
        super().__init__(name="PriorBO", generator_specs=[spec], fallback_specs={})
        self.settings, self._seed = settings, seed
        self._fitted_to: object = None

    @property
    def seed(self) -> int:
        """The given seed, or else torch's when first asked, which `Client(random_seed=)` sets."""
        if self._seed is None:
            self._seed = torch.initial_seed()
        return self._seed

    def current_adapter(self) -> PriorAdapter:
        """Return the adapter for the experiment as it is now."""
        self._fit(self.experiment)
        adapter = self.generator_spec.fitted_adapter
        assert isinstance(adapter, PriorAdapter)
        return adapter

    def new_trial_limit(self, raise_generation_errors: bool = False) -> int:
        """Return how many settings of a discrete space are untried, or -1 for no limit."""
        space = self.experiment.search_space
        size = math.prod(_cardinality(p) for p in space.tunable_parameters.values())
        if size == math.inf:
            return -1
        arms = self.experiment.arms_by_signature.values()
        return max(int(size) - sum(space.check_membership(arm.parameters) for arm in arms), 0)

    @property
    def _fitted_adapter(self) -> PriorAdapter | None:
        # Ax reads this for `predict` and the like, and would get the last suggestion's model.
        strategy = self._generation_strategy
        if strategy is None or strategy._experiment is None or self.experiment.data.empty:
            return None
        try:
            adapter = self.current_adapter()
        except (UnsupportedError, ValueError) as error:
            # Ax also reads it while saving, which a bad table must not prevent.
            logger.warning(f"There is no model: {error}")
            return None
        return adapter if adapter.can_predict else None

    def _fit(self, experiment: Experiment, data: Data | None = None, **kwargs: Any) -> None:
        goal_of(experiment)
        data = experiment.data if data is None else data
        rows = data.full_df
        state = (
            id(experiment),
            repr((experiment.search_space, experiment.optimization_config, kwargs)),
            [(i, t.status) for i, t in experiment.trials.items() if t.status.is_terminal],
            repr(rows.to_numpy().tolist()),
        )
        if state != self._fitted_to:
            # An adapter that is only refitted keeps the objective and bounds it was built with.
            self.generator_spec._fitted_adapter, self._fitted_to = None, None
            finite = np.isfinite(rows["mean"])
            usable = data if finite.all() else Data(df=rows[finite])
            self.generator_spec.fit(experiment, data=usable, **kwargs)
            self._fitted_to = state

    def _gen(
        self,
        experiment: Experiment,
        pending_observations: dict[str, list[ObservationFeatures]] | None,
        data: Data | None,
        n: int | None,
        **generator_gen_kwargs: Any,
    ) -> GeneratorRun:
        adapter, goal = self.generator_spec.fitted_adapter, goal_of(experiment)
        assert isinstance(adapter, PriorAdapter)
        groups = adapter.generator.surrogate.observed.group_indices
        with_result = set() if groups is None else set(groups.tolist())
        # Ax lists the trials of this very call, which the experiment does not have yet.
        in_call = [
            features
            for features in (pending_observations or {}).get(goal.name, [])
            if features.trial_index is None
        ]
        # Failed trials count as pending too: the same data would suggest them again for ever.
        unanswered = [t for i, t in experiment.trials.items() if i not in with_result]
        pending = in_call + [
            ObservationFeatures.from_arm(arm)
            for trial in unanswered
            for arm in trial.arms
            if experiment.search_space.check_membership(arm.parameters)
        ]
        under_way = sum(not trial.status.is_terminal for trial in unanswered) + len(in_call)
        options = {
            "seed": self.seed % _SEEDS,
            "opening": len(with_result) + under_way < self.settings.initial_trials,
        }
        return super()._gen(
            experiment,
            {goal.signature: pending},
            data,
            n,
            model_gen_options=options,
            **generator_gen_kwargs,
        )


def _cardinality(parameter: object) -> float:
    if isinstance(parameter, ChoiceParameter):
        return len(parameter.values)
    if isinstance(parameter, RangeParameter) and parameter.parameter_type == ParameterType.INT:
        return parameter.upper - parameter.lower + 1
    return math.inf


def prior_strategy(
    simulations: Iterable[Simulation] = (),
    *,
    method: str | Method = "auto",
    initial_trials: int | None = None,
    seed: int | None = None,
) -> GenerationStrategy:
    """Return a strategy for `Client.set_generation_strategy` that learns from simulations.

    Args:
        simulations: Any number of tables, each with a name of its own.
        method: A name from docs/methods.md, or a `Method`.
        initial_trials: How many trials to take from the simulations' optima (without simulations,
            from a Sobol design) before real results steer. Attached trials count. The default is
            1 for `auto` with simulations, and otherwise 5.
        seed: Makes the suggestions repeatable. The default is the client's `random_seed`.
    """
    settings = Settings.checked(simulations, method, initial_trials)
    node = PriorNode(settings, None if seed is None else whole_number("seed", seed, least=0))
    return GenerationStrategy(nodes=[node])


def node_of(client: Client) -> PriorNode:
    """Return the client's node, or say that its strategy is not ours."""
    strategy = client._maybe_generation_strategy
    if strategy is None or not isinstance(strategy.current_node, PriorNode):
        raise UserInputError(
            "This client does not use prior_strategy. Call "
            "client.set_generation_strategy(prior_strategy(...)) first."
        )
    return strategy.current_node
