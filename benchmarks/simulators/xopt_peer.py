"""Xopt's expected improvement, with the simulator as a prior mean whose constants it trains."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
import pandas as pd
import torch
from ax.api.types import TParameterization
from torch import Tensor, nn

from benchmarks.peers.listed import from_unit_cube, on_unit_cube
from benchmarks.peers.xopt_peer import in_double
from benchmarks.simulators import search
from benchmarks.simulators.cases import Case
from benchmarks.simulators.rigs.rig import Setting

_NUDGE = 1e-3  # of a range, for differences
_FIRST_CALLS = 2000


class _Mean(nn.Module):
    """One metric of a function of the unit cube's point and the constants' shares.

    Xopt needs gradients, and a simulator has none, so they are forward differences.
    """

    def __init__(self, function: Callable[[tuple[float, ...]], float], constants: int) -> None:
        super().__init__()
        self._function, self.logits = function, nn.Parameter(torch.zeros(constants))

    def forward(self, X: Tensor) -> Tensor:
        shares = self.logits.sigmoid().expand(*X.shape[:-1], -1)
        inputs, size = torch.cat([X, shares], dim=-1), X.shape[-1]
        # The GP repeats the trials for every candidate.
        rows, places = inputs.detach().flatten(end_dim=-2).unique(dim=0, return_inverse=True)
        values, slopes = self._at(rows), torch.zeros_like(rows)
        if inputs.requires_grad:
            for column in range(size) if X.requires_grad else range(size, inputs.shape[-1]):
                nudged = rows.clone()
                nudged[:, column] += _NUDGE
                slopes[:, column] = (self._at(nudged) - values) / _NUDGE
        change = (inputs - inputs.detach()) * slopes[places].view_as(inputs)
        return values[places].view(X.shape[:-1]) + change.sum(dim=-1)

    def _at(self, rows: Tensor) -> Tensor:
        return torch.tensor([self._function(tuple(row)) for row in rows.tolist()])


class TrainedMean:
    """It needs `make peers`. It gets the unit cube, and logarithms, which tame the crashes.

    Xopt has no start of its own: without a baseline, the first trial is the model's optimum.
    """

    @in_double()
    def __init__(self, case: Case, seed: int) -> None:
        from xopt import VOCS
        from xopt.generators.bayesian import ExpectedImprovementGenerator
        from xopt.generators.bayesian.models.standard import StandardModelConstructor

        torch.manual_seed(seed)
        self._problem, self._model, self._seed = case.problem, case.model, seed
        problem, simulated = case.problem, lru_cache(maxsize=100_000)(self._simulated)

        def mean_of(metric: str) -> _Mean:
            return _Mean(lambda row: simulated(row)[metric], len(case.model.constants))

        means = {metric: mean_of(metric) for metric in (problem.metric, *problem.specs)}
        self._generator = ExpectedImprovementGenerator(
            vocs=VOCS(
                variables={name: [0.0, 1.0] for name in problem.names},
                objectives={problem.metric: "MINIMIZE"},
                constraints={metric: ["LESS_THAN", 0.0] for metric in problem.specs},
            ),
            gp_constructor=StandardModelConstructor(
                mean_modules=means, trainable_mean_keys=[*means]
            ),
        )

    @in_double()
    def suggest(self) -> TParameterization:
        """Return the generator's candidate."""
        problem, constants = self._problem, self._model.at()
        if self._generator.data is None:
            loss = search.loss_of(problem, lambda s: self._model.function(**s, **constants))
            middle, rng = np.full(len(problem.names), 0.5), np.random.default_rng([self._seed, 2])
            return from_unit_cube(problem, search.minimum(loss, middle, _FIRST_CALLS, rng).tolist())
        (candidate,) = self._generator.generate(1)
        return from_unit_cube(problem, [candidate[name] for name in problem.names])

    def observe(self, setting: TParameterization, value: float, **limited: float) -> None:
        """Add a row to its data."""
        point = on_unit_cube(self._problem, pd.DataFrame([setting]))
        metrics = self._compressed({self._problem.metric: value, **limited})
        self._generator.add_data(pd.DataFrame(point, columns=self._problem.names).assign(**metrics))

    def _simulated(self, row: tuple[float, ...]) -> dict[str, float]:
        size = len(self._problem.names)
        setting = from_unit_cube(self._problem, row[:size])
        return self._compressed(
            self._model.function(**setting, **self._model.at(np.array(row[size:])))
        )

    def _compressed(self, result: Setting) -> dict[str, float]:
        """Return the objective's logarithm, and for each spec one that is zero at its bound."""
        specs = {m: math.log((1 + result[m] / most) / 2) for m, most in self._problem.specs.items()}
        return {self._problem.metric: math.log(result[self._problem.metric]), **specs}
