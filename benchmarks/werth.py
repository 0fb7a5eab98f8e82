"""Werth et al.'s own comparison: EGO on scikit-learn's GP, with its default bounds and with theirs.

Unlike our models, it has one length-scale, and sees the parameters in their own units.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import cast

import numpy as np
import pandas as pd
import torch
from ax import RangeParameterConfig
from scipy.stats import norm
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Kernel, WhiteKernel

from ax_priorbo.arrays import Array
from ax_priorbo.models.fitting.bounds import data_bounds
from benchmarks import problems
from benchmarks.studies import Study

METHODS = ("sklearn-unbounded", "sklearn-bounded")
_RESTARTS = 2  # which take about the paper's 100 evaluations
_CANDIDATES, _REACHES = 500, (1.0, 0.2, 0.05, 0.01)


@dataclass(frozen=True)
class Ego(Study):
    """A study of a problem to minimise, whose parameters share their bounds."""

    def execute(self, data: Path | None = None) -> pd.DataFrame:
        """Return one row, with the true error of the best single run."""
        problem = problems.make(self.problem, self.seed, data)
        assert problem.measure is not None
        noise, rng = (np.random.default_rng([self.seed, stream]) for stream in (1, 2))
        ends = cast(RangeParameterConfig, problem.parameters[0]).bounds
        settings, gp = list(problem.starts), None
        results = [problem.measure(setting, noise) for setting in settings]
        while len(settings) < self.evaluations:
            X, y = pd.DataFrame(settings)[problem.names].to_numpy(), np.array(results)
            z = (y - y.mean()) / y.std()
            kernel = ConstantKernel() * RBF() + WhiteKernel()
            if self.method == "sklearn-bounded":
                kernel = _bounded(X, z, self.evaluations, gp and gp.kernel_)
            options = {"n_restarts_optimizer": _RESTARTS, "random_state": len(y)}
            gp = GaussianProcessRegressor(kernel, **options).fit(X, z)
            point = _most_promising(gp, X, z, ends, rng)
            settings.append(dict(zip(problem.names, point.tolist(), strict=True)))
            results.append(problem.measure(settings[-1], noise))
        error = problem.evaluate(settings[int(np.argmin(results))]) - problem.best
        return pd.DataFrame(
            [{"trials": len(results), "overall_luckiest": error, "ending": "budget"}]
        )


def _bounded(X: Array, z: Array, iterations: int, earlier: Kernel | None) -> Kernel:
    ranges = data_bounds(torch.tensor(X), torch.tensor(z[:, None]), iterations=iterations)
    length, scale, noise = ((start, (low, high)) for low, start, high in ranges)
    kernel = ConstantKernel(*scale) * RBF(*length) + WhiteKernel(*noise)
    if earlier is None:
        return kernel
    return kernel.clone_with_theta(earlier.theta.clip(*kernel.bounds.T))


def _most_promising(
    gp: GaussianProcessRegressor,
    X: Array,
    z: Array,
    ends: tuple[float, float],
    rng: np.random.Generator,
) -> Array:
    """Maximise the expected improvement by random search, ever closer around the best so far."""
    (low, high), best = ends, X[z.argmin()]
    points = rng.uniform(low, high, (4 * _CANDIDATES, X.shape[1]))
    for reach in _REACHES:
        near = rng.normal(best, reach * (high - low) / 4, (_CANDIDATES, X.shape[1]))
        points = np.vstack([points, near.clip(low, high)])
        mean, deviation = gp.predict(points, return_std=True)
        lead = (z.min() - mean) / deviation
        best = points[np.argmax(deviation * (lead * norm.cdf(lead) + norm.pdf(lead)))]
        points = best[None]
    return best
