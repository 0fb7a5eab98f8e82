"""The cost of KGCP beside BoTorch's LogEI and knowledge gradient, timed in turns in one process."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from ax.adapter.registry import Generators
from ax.generation_strategy.generation_node import GenerationNode
from ax.generation_strategy.generation_strategy import GenerationStrategy
from ax.generation_strategy.generator_spec import GeneratorSpec
from botorch.acquisition import AcquisitionFunction, LogExpectedImprovement, qKnowledgeGradient
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from gpytorch.mlls import ExactMarginalLogLikelihood
from torch import Tensor

from ax_priorbo import prior_strategy
from ax_priorbo.acquisition import KGCP, LogKGCP
from benchmarks import problems
from benchmarks.problems.hartmann import NAMES, hartmann6
from benchmarks.report import markdown
from benchmarks.runner import Run
from benchmarks.tuner import new_client

_TURNS = 100


def seconds(call: Callable[..., object], *arguments: object) -> float:
    """Return the processor time of a call."""
    began = time.process_time()
    call(*arguments)
    return time.process_time() - began


def _with_gradient(acquisition: AcquisitionFunction, X: Tensor) -> None:
    torch.autograd.grad(acquisition(X).sum(), X)


def _axs_strategy(criterion: type) -> GenerationStrategy:
    spec = GeneratorSpec(Generators.BOTORCH_MODULAR, {"botorch_acqf_class": criterion})
    return GenerationStrategy(nodes=[GenerationNode("Ax", [spec])])


@dataclass(frozen=True)
class Timed(Run):
    """A run whose rows are times, for each task and contender."""

    def is_done(self, folder: Path) -> bool:
        """Whether the folder has these timings."""
        return self.path(folder).exists()


@dataclass(frozen=True)
class Timing(Timed):
    """Processor seconds on `evaluations` uniform points of Hartmann6."""

    def execute(self, data: Path | None = None) -> pd.DataFrame:
        """Return a row for each task and criterion."""
        X = np.random.default_rng(self.seed).random((self.evaluations, 6))
        rows = [*self._evaluations(X), *self._suggestions(X)]
        table = pd.DataFrame(rows, columns=["task", "contender", "seconds"])
        return table.groupby(["task", "contender"], sort=False).median().reset_index()

    def _evaluations(self, X: np.ndarray) -> list[tuple[str, str, float]]:
        torch.manual_seed(self.seed)
        Y = -torch.tensor(hartmann6(X)).unsqueeze(-1)
        model = SingleTaskGP(torch.tensor(X), Y)
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        criteria = [kind(model, Y.max()) for kind in (LogExpectedImprovement, KGCP, LogKGCP)]
        rows = []
        for count in (1, 512):
            points = torch.rand(count, 1, 6, dtype=torch.double, requires_grad=True)
            task = f"value and gradient, batch of {count}"
            for criterion in criteria * _TURNS:
                spent = seconds(_with_gradient, criterion, points)
                rows.append((task, type(criterion).__name__, spent))
        return rows

    def _suggestions(self, X: np.ndarray) -> list[tuple[str, str, float]]:
        problem, rows = problems.make(self.problem, self.seed, None), []
        for name, strategy in {
            "qKnowledgeGradient in Ax's generator": _axs_strategy(qKnowledgeGradient),
            "LogKGCP in Ax's generator": _axs_strategy(LogKGCP),
            "method kgcp": prior_strategy(method="kgcp", seed=self.seed),
        }.items():
            client = new_client(problem, self.seed)
            client.set_generation_strategy(strategy)
            for point in X.tolist():
                setting = dict(zip(NAMES, point, strict=True))
                index = client.attach_trial(setting)
                client.complete_trial(index, {problem.metric: problem.evaluate(setting)})
            rows.append(("suggestion", name, seconds(client.get_next_trials, 1)))
        return rows


def summary(results: pd.DataFrame) -> str:
    """Return the mean times, and their ratios to each task's first with the range over seeds."""
    rows = []
    for task, of_task in results.groupby("task", sort=False):
        table = of_task.pivot(index="seed", columns="contender", values="seconds")
        names = list(of_task["contender"].unique())
        for name in names:
            ratios = table[name] / table[names[0]]
            ratio = f"{ratios.mean():.3g}"
            if ratios.nunique() > 1:
                ratio += f" ({ratios.min():.3g} to {ratios.max():.3g})"
            rows.append([task, name, f"{1000 * table[name].mean():.1f}", ratio])
    return markdown(["task", "contender", "milliseconds", "ratio"], rows) + "\n"
