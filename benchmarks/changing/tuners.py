"""Our strategy, stock Ax and Xopt, as advisers on a plant that changes."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
import pandas as pd
import torch
from ax import Client, RangeParameterConfig
from botorch.optim import optimize_acqf

from ax_priorbo import prior_strategy
from ax_priorbo.strategy.clients import node_of
from benchmarks.changing.plants import ChangingPlant, Values, simulations
from benchmarks.peers.xopt_peer import Network, in_double
from benchmarks.tuner import AxTuner, Pick

_INITIAL_TRIALS = 5  # for Xopt, which has no start of its own; as many as Ax takes


class ClientTuner(AxTuner):
    """Ax's loop with `fixed_parameters`: with `prior_strategy(**options)`, or else stock."""

    def __init__(
        self, plant: ChangingPlant, seed: int, *, told: bool, options: dict[str, Any] | None
    ) -> None:
        super().__init__(Client(random_seed=seed), "y")
        self._plant, self._is_ours, self._fitted_to = plant, bool(options), 0
        self._bounds = {**plant.bounds, **(plant.conditions if told else {})}
        self._client.configure_experiment(
            [
                RangeParameterConfig(n, ends, "float", scaling="log" if n in plant.log else None)
                for n, ends in self._bounds.items()
            ]
        )
        self._client.configure_optimization(objective="y" if plant.maximises else "-y")
        if options:
            self._client.set_generation_strategy(prior_strategy(seed=seed, **options))
        else:  # Ax's centre ignores fixed_parameters
            self._client.configure_generation_strategy(
                initialization_random_seed=seed, initialize_with_center=False
            )

    def pick(self, context: Values | None = None) -> Pick:
        """Ask `recommend`. Stock Ax has no such call, so maximise its model's mean."""
        if self._is_ours:
            return super().pick(context)
        plant, experiment = self._plant, self._client._experiment
        strategy: Any = self._client._generation_strategy
        if self._fitted_to < len(experiment.trials):
            strategy.current_node._fit(experiment)
            self._fitted_to = len(experiment.trials)
        model = strategy.adapter.generator.surrogate.model
        # Ax's model takes log10 of what is on a log scale, and normalises it itself.
        ends = torch.tensor([*self._bounds.values()], dtype=torch.double).T
        is_log = torch.tensor([name in plant.log for name in self._bounds])
        low, high = ends.log10().where(is_log, ends)
        return _best_mean(plant, context, lambda X: model.posterior(low + (high - low) * X).mean)


class TablesAlone:
    """The tables' own schedule: the optimum of their emulators' mean, whatever the results."""

    def __init__(self, plant: ChangingPlant) -> None:
        tables = simulations(plant.name, None)
        options = {"simulations": tables, "context": [*plant.conditions]}
        tuner = ClientTuner(plant, seed=0, told=True, options=options)
        (self._tables,) = node_of(tuner._client).study().surrogates.sources.values()
        self._plant = plant

    def suggest(self, context: Values | None = None) -> Values:
        """Follow the schedule."""
        return {**self.pick(context).setting, **(context or {})}

    def observe(self, setting: Values, value: float, **limited: float) -> None:
        """Learn nothing."""

    def pick(self, context: Values | None = None) -> Pick:
        """Return the best setting by the tables."""
        return _best_mean(self._plant, context, lambda X: self._tables.softened(X).mean(dim=-1))


class XoptTuner:
    """One of Xopt's generators with its defaults, on the unit cube. It needs `make peers`.

    Its contextual variables take the last result's context, so the next one is passed as a fixed
    feature, which is the same code. Its time-dependent generator reads the clock; here each trial
    takes one second of a simulated one.

    With `tables`, a network of the pooled tables is its prior mean, as in the controllers' suite.
    Its first trial is then that network's optimum in the given context.
    """

    @in_double()
    def __init__(self, plant: ChangingPlant, seed: int, *, kind: str, tables: bool = False) -> None:
        from xopt import VOCS
        from xopt.generators import bayesian
        from xopt.generators.bayesian.models.standard import StandardModelConstructor

        torch.manual_seed(seed)
        self._plant, self._rng, self._rows = plant, np.random.default_rng(seed), 0
        self._is_timed = kind.startswith("TD")
        names = [*plant.bounds, *(() if self._is_timed else plant.conditions)]
        vocs = VOCS(
            variables={name: [0.0, 1.0] for name in names},
            objectives={"y": "MAXIMIZE" if plant.maximises else "MINIMIZE"},
        )
        self._network, options = None, {}
        if tables:
            self._network = _network_of(plant, vocs.variable_names)
            options["gp_constructor"] = StandardModelConstructor(mean_modules={"y": self._network})
        self._generator = getattr(bayesian, kind)(vocs=vocs, **options)
        self._generate = bayesian.bayesian_generator.BayesianGenerator.generate

    @in_double()
    def suggest(self, context: Values | None = None) -> Values:
        """Return the initial settings, and then the generator's."""
        plant, generator, context = self._plant, self._generator, context or {}
        unit = self._rng.random(len(plant.bounds))
        if self._network and not self._rows:
            unit = np.array([*plant.unit(self._best_by(self._network, context).setting).values()])
        elif self._network or self._rows >= _INITIAL_TRIALS:
            if self._is_timed:
                generator.target_prediction_time = self._rows + 1.0
            else:
                generator.fixed_features = plant.unit(context)
            (candidate,) = self._generate(generator, 1)
            unit = np.array([candidate[name] for name in plant.bounds])
        self._running = dict(zip(plant.bounds, unit, strict=True)) | plant.unit(context)
        return {**plant.at(unit.clip(0, 1), plant.bounds), **context}

    def observe(self, setting: Values, value: float, **limited: float) -> None:
        """Add a row to its data."""
        self._rows, self._model = self._rows + 1, None
        row = self._running | {"y": value, "time": float(self._rows)}
        self._generator.add_data(pd.DataFrame([row]))

    @in_double()
    def pick(self, context: Values | None = None) -> Pick:
        """Maximise its model's mean, in the context or at the next trial's time."""
        model = self._model = self._model or self._generator.train_model()
        return self._best_by(lambda X: model.posterior(X).mean, context or {})

    def _best_by(self, mean: Callable[[torch.Tensor], torch.Tensor], context: Values) -> Pick:
        """Return the best setting by a `mean` that takes the inputs of Xopt's model."""
        names = [*self._plant.bounds, *context]
        order = [names.index(name) for name in self._generator.model_input_names]

        def reordered(X: torch.Tensor) -> torch.Tensor:
            now = [torch.full_like(X[..., :1], self._rows + 1.0)] * self._is_timed
            return mean(torch.cat([X[..., order], *now], dim=-1))

        return _best_mean(self._plant, context, reordered)


def _network_of(plant: ChangingPlant, names: list[str]) -> Network:
    """Train one network on all tables, with these inputs on the unit cube."""
    rows = pd.concat(simulation.table for simulation in simulations(plant.name, None)).dropna()
    X = [[*plant.unit(row).values()] for row in rows[names].to_dict("records")]
    return Network(torch.tensor(X), torch.tensor(rows["y"].to_numpy(float)))


def _best_mean(
    plant: ChangingPlant, context: Values | None, mean: Callable[[torch.Tensor], torch.Tensor]
) -> Pick:
    """Return the best setting by a `mean` of `... x 1 x d` unit points, the context last."""
    given = torch.tensor([*plant.unit(context or {}).values()], dtype=torch.double)

    def worth(X: torch.Tensor) -> torch.Tensor:
        points = torch.cat([X, given.expand(*X.shape[:-1], -1)], dim=-1)
        return (1 if plant.maximises else -1) * mean(points).flatten()

    cube = torch.tensor([[0.0], [1.0]], dtype=torch.double).expand(-1, len(plant.bounds))
    best, _ = optimize_acqf(cast(Any, worth), cube, q=1, num_restarts=6, raw_samples=512)
    return Pick(plant.at(best[0].numpy(), plant.bounds))
