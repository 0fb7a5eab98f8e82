"""Xopt's expected improvement, with a network that is trained on the tables as the prior mean."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import pandas as pd
import torch
from ax.api.types import TParameterization
from torch import Tensor, nn

from benchmarks.peers.listed import from_unit_cube, on_unit_cube
from benchmarks.peers.tables import best_first
from benchmarks.problems.problem import Problem

_WIDTH, _STEPS, _BATCH, _RATE = 64, 2000, 256, 0.01


@contextmanager
def in_double() -> Iterator[None]:
    """Importing Xopt makes doubles torch's default. Keep that from the process's other runs."""
    before = torch.get_default_dtype()
    torch.set_default_dtype(torch.float64)
    try:
        yield
    finally:
        torch.set_default_dtype(before)


class Network(nn.Module):
    """A network that is trained at once, on `n x d` points `X` and their `n` values `Y`."""

    def __init__(self, X: Tensor, Y: Tensor) -> None:
        super().__init__()
        self._mean, self._deviation = Y.mean().item(), Y.std().item()
        hidden = [nn.Linear(X.shape[1], _WIDTH), nn.SiLU(), nn.Linear(_WIDTH, _WIDTH), nn.SiLU()]
        self._layers = nn.Sequential(*hidden, nn.Linear(_WIDTH, 1))
        optimizer = torch.optim.Adam(self.parameters(), fused=True)
        schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, _RATE, total_steps=_STEPS)
        for batch in torch.randint(len(X), (_STEPS, _BATCH)):
            optimizer.zero_grad()
            # The absolute error, or the unstable rows would take all of the network's attention.
            ((self(X[batch]) - Y[batch]).abs().mean() / self._deviation).backward()
            optimizer.step()
            schedule.step()
        optimizer.zero_grad()

    def forward(self, X: Tensor) -> Tensor:
        """Map `... x d` points of the unit cube to `...` values in the tables' units."""
        return self._mean + self._deviation * self._layers(4 * X - 2).squeeze(-1)


class PriorMean:
    """It needs `make peers`. Xopt has no log scales, so it searches the unit cube.

    It has no start of its own either: the first trial is the row that the network likes best.
    """

    @in_double()
    def __init__(self, problem: Problem, seed: int) -> None:
        from xopt import VOCS
        from xopt.generators.bayesian import ExpectedImprovementGenerator
        from xopt.generators.bayesian.models.standard import StandardModelConstructor

        torch.manual_seed(seed)
        rows = pd.concat(best_first(problem)).dropna()
        X = torch.tensor(on_unit_cube(problem, rows))
        network = Network(X, torch.tensor(rows[problem.metric].to_numpy(float)))
        self._first = X[(network(X) * (1 if problem.maximises else -1)).argmax()].tolist()
        self._problem, self._has_results = problem, False
        self._generator = ExpectedImprovementGenerator(
            vocs=VOCS(
                variables={name: [0.0, 1.0] for name in problem.names},
                objectives={problem.metric: "MAXIMIZE" if problem.maximises else "MINIMIZE"},
            ),
            gp_constructor=StandardModelConstructor(mean_modules={problem.metric: network}),
        )

    @in_double()
    def suggest(self) -> TParameterization:
        """Return the generator's candidate."""
        if not self._has_results:
            return from_unit_cube(self._problem, self._first)
        (candidate,) = self._generator.generate(1)
        return from_unit_cube(self._problem, [candidate[name] for name in self._problem.names])

    def observe(self, setting: TParameterization, value: float, **limited: float) -> None:
        """Add a row to its data. Xopt itself leaves out a failed one."""
        point = on_unit_cube(self._problem, pd.DataFrame([setting]))
        row = pd.DataFrame(point, columns=self._problem.names)
        self._generator.add_data(row.assign(**{self._problem.metric: value}))
        self._has_results |= not math.isnan(value)
