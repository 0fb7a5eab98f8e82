"""Set a GP's hyperparameters in the way that a method names."""

from dataclasses import dataclass

import torch

from ax_priorbo.models import LocalGainGP, fit_bounded, fit_map, fit_ml, sample_hyperparameters
from ax_priorbo.models.fitting.flat import Array, FlatView
from ax_priorbo.models.fitting.likelihood import fit_at_length
from ax_priorbo.models.fitting.slice_sampling import CHAINS, Copyable
from ax_priorbo.strategy.methods import FittingName


@dataclass(frozen=True, kw_only=True)
class Circumstances:
    """What a fit may need beside the results.

    Attributes:
        start: For `bounded`, the values of an earlier fit.
        budget: For `bounded`, the study's.
        length: For `ensemble`, the length-scale. Without one, it fits as `map` does.
        categorical: Input columns that hold category codes.
    """

    start: Array | None = None
    budget: int | None = None
    length: float | None = None
    categorical: tuple[int, ...] = ()


def fit(gp: Copyable, fitting: FittingName, given: Circumstances) -> Copyable:
    """Return the fitted model; for `slice`, a batch of its samples."""
    if fitting in ("map", "ensemble"):
        fit_map(gp)
        return gp if given.length is None else fit_at_length(gp, given.length)
    if fitting == "bounded":
        # The start is of no use if parameters or simulations have been added since.
        fits = given.start is not None and given.start.shape == FlatView(gp).read().shape
        start, iterations = given.start if fits else None, given.budget or 100
        fit_bounded(gp, start=start, iterations=iterations, categorical=given.categorical)
        return gp
    fit_ml(gp)
    if fitting == "ml":
        return gp
    members = torch.arange(gp.batch_shape.numel())
    chains = gp.representatives(CHAINS) if isinstance(gp, LocalGainGP) else members.repeat(CHAINS)
    return sample_hyperparameters(gp, members=chains)
