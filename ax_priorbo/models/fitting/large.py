"""Hyperparameters for studies of hundreds of settings, where each evaluation costs n³.

All members are fitted to a subset. Only those that may end with any weight go on to all the data,
and with so many results that is seldom more than a few. Every member predicts from all the data.
"""

from contextlib import suppress

import numpy as np
import torch

from ax_priorbo.arrays import Array
from ax_priorbo.models.fitting.flat import FlatView
from ax_priorbo.models.fitting.lbfgsb import minimise
from ax_priorbo.models.fitting.map import fit_map, fit_within
from ax_priorbo.models.kernels.base import LARGE
from ax_priorbo.models.local_gain import LocalGainGP

_COARSE_FACTR = 3e12  # ends within 0.04 of the log posterior's maximum, which hardly moves a weight
_TO_FIT, _FOR_CURVATURE = 150, 75  # points
_LEAST_CURVATURE = 2.0
_FIRST_ITERATIONS, _MOST_ITERATIONS = 15, 30
_NOISE_RISES = (0.0, 1.0)  # of its logarithm
# In log posterior: a member so far behind has no weight, and so small a rise is not worth a wait.
_OUT_OF_REACH, _NEGLIGIBLE = 7.0, 0.2
_USUAL_GAIN = 10.0  # from the subset's values to those for all the data
_RECENT = 4  # evaluations
_MOST_FURTHER_RISE = 3.0  # as a multiple of what another member rose, or this one of late
_PARTICLES, _FEW_PARTICLES = 32, 8


class _SettledError(Exception):
    pass


def fit_contenders(model: LocalGainGP, *, coarse: bool = False) -> LocalGainGP:
    """Fit as `fit_map` does or, beyond 200 points, fully fit only the members that may matter.

    A `coarse` fit of a small study stops sooner. The result is deterministic, and the model is
    returned.
    """
    size = len(model.train_X)
    if size <= LARGE:
        return fit_within(model, _COARSE_FACTR) if coarse else fit_map(model)
    fit_map(_subset(model, _TO_FIT), max_iterations=_FIRST_ITERATIONS)
    hessians = FlatView(_subset(model, _FOR_CURVATURE)).hessian()
    curvatures = hessians.diagonal(axis1=1, axis2=2) * size / _FOR_CURVATURE
    steps = np.maximum(curvatures, _LEAST_CURVATURE) ** -0.5
    view = FlatView(model)
    (values, starts), leading, most_gained = _with_enough_noise(view), -np.inf, _USUAL_GAIN
    for member in np.argsort(-starts, kind="stable").tolist():
        needed = leading - _OUT_OF_REACH
        if starts[member] + _MOST_FURTHER_RISE * most_gained < needed:
            break
        alone = FlatView(model.copies(torch.tensor([member])))
        values[member], reached = _climb(alone, values[member], steps[member], needed)
        leading, most_gained = max(leading, reached), max(most_gained, reached - starts[member])
    view.write(values)
    return model


def particle_count(model: LocalGainGP) -> int:
    """Return how many `particles` to ask for: fewer where many results leave them much alike."""
    return _PARTICLES if len(model.train_X) <= LARGE else _FEW_PARTICLES


def _subset(model: LocalGainGP, count: int) -> LocalGainGP:
    """Return the model of `count` results, evenly spread over the ranks from worst to best.

    Unlike points spread over the space, these keep close neighbours, which tell noise from signal.
    """
    ranked = model.train_targets.argsort(stable=True)
    return model.on_rows(ranked[torch.linspace(0, len(ranked) - 1, count).round().long()])


def _with_enough_noise(view: FlatView) -> tuple[Array, Array]:
    """Return `members x p` values and their log posteriors, with more noise where that is better.

    A fit to a subset often takes noise for signal, which would put even the best member far behind.
    """
    here, noise = view.read(), view.columns("log_noise")
    tried = np.stack([(here + rise * noise).clip(*view.bounds.T) for rise in _NOISE_RISES])
    found = np.stack([view.value(values) for values in tried])
    return tried[found.argmax(axis=0), np.arange(len(here))], found.max(axis=0)


def _climb(view: FlatView, start: Array, steps: Array, needed: float) -> tuple[Array, float]:
    """Return one member's best `p` values and log posterior, giving up if `needed` is too far.

    L-BFGS-B works in units of `steps`. That makes its first moves nearly Newton's, and about
    halves the evaluations.
    """
    best, records = start, [-np.inf]

    def loss(scaled: Array, runs: list[int]) -> tuple[Array, Array]:
        nonlocal best
        values = (scaled * steps).clip(*view.bounds.T)
        losses, gradients = view.loss(values)
        if -losses[0] > records[-1]:
            best = values[0]
        records.append(max(records[-1], -losses[0]))
        rise = records[-1] - records[max(len(records) - 1 - _RECENT, 0)]
        if rise < _NEGLIGIBLE or records[-1] + _MOST_FURTHER_RISE * rise < needed:
            raise _SettledError
        return losses, gradients * steps

    with suppress(_SettledError):
        bounds = view.bounds / steps[:, None]
        minimise(loss, (start / steps)[None], bounds, factr=1e11, max_iterations=_MOST_ITERATIONS)
    return best, records[-1]
