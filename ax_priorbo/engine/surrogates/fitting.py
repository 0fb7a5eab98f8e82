"""The ways to set a GP's hyperparameters that a method can name."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import torch

from ax_priorbo.arrays import Array
from ax_priorbo.models import LocalGainGP, fit_bounded, fit_map, fit_ml, sample_hyperparameters
from ax_priorbo.models.fitting.flat import FlatView
from ax_priorbo.models.fitting.likelihood import fit_at_length
from ax_priorbo.models.fitting.slice_sampling import CHAINS, Copyable

# Of the paper's 100 slice samples. A chain's neighbours are much alike, and each one that is kept
# slows every evaluation of the acquisition function.
_KEPT, _THINNING = 20, 5


@dataclass(frozen=True, kw_only=True)
class FitOptions:
    """What a fit may need beside the results.

    Attributes:
        start: The values of an earlier fit.
        budget: The study's.
        length: The length-scale of an ensemble's member.
        categorical: Input columns that hold category codes.
    """

    start: Array | None = None
    budget: int | None = None
    length: float | None = None
    categorical: tuple[int, ...] = ()


@dataclass(frozen=True)
class Fitting:
    """A way to set hyperparameters.

    Attributes:
        fit: Returns the fitted GP.
        samples: Whether that is a batch of equally likely samples.
        ignores_priors: Whether its values may lie far out in the hyperparameters' priors.
        warm_starts: Whether it needs its values noted, as the next fit's start.
        in_rounds: Whether several length-scales take turns.
    """

    fit: Callable[[Any, FitOptions], Any]
    samples: bool = False
    ignores_priors: bool = False
    warm_starts: bool = False
    in_rounds: bool = False


def _map(gp: Copyable, options: FitOptions) -> Copyable:
    fit_map(gp)
    return gp if options.length is None else fit_at_length(gp, options.length)


def _bounded(gp: Copyable, options: FitOptions) -> Copyable:
    # The start is of no use if parameters or simulations have been added since.
    fits = options.start is not None and options.start.shape == FlatView(gp).read().shape
    start, iterations = options.start if fits else None, options.budget or 100
    fit_bounded(gp, start=start, iterations=iterations, categorical=options.categorical)
    return gp


def _slice(gp: Copyable, _: FitOptions) -> Copyable:
    chains = torch.arange(gp.batch_shape.numel()).repeat(CHAINS)
    if isinstance(gp, LocalGainGP):
        chains = fit_map(deepcopy(gp)).representatives(CHAINS)
    return sample_hyperparameters(fit_ml(gp), _KEPT, members=chains, thinning=_THINNING)


MAP = Fitting(_map)
MAXIMUM_LIKELIHOOD = Fitting(lambda gp, _: fit_ml(gp), ignores_priors=True)
SLICE_SAMPLING = Fitting(_slice, samples=True)
BOUNDED = Fitting(_bounded, ignores_priors=True, warm_starts=True)
ENSEMBLE = Fitting(_map, in_rounds=True)
