"""The joint posterior of the tested settings, which every method's results are judged by."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ax_priorbo.engine.record.objectives import Limit, Quantity
from ax_priorbo.engine.record.parameters import Setting
from ax_priorbo.engine.record.record import TrialRecord
from ax_priorbo.engine.surrogates.surrogates import Surrogates
from ax_priorbo.engine.surrogates.training_data import TrainingData
from ax_priorbo.models.fitting.noise_sampling import sample_noise
from ax_priorbo.models.fitting.particles import joint_draws
from ax_priorbo.models.kernels.base import LARGE
from ax_priorbo.replication.selection import Outlook, Selection
from ax_priorbo.replication.tally import Mask

_DRAWS = 4096
_SHARE_OF_RANGE, _SHARE_OF_NOISE = 0.01, 0.5


class BestArm:
    """Relates a `Selection` to a study's settings. Nothing is fitted until `selection` is read.

    An `untested` setting joins the selection as its last.

    Attributes:
        settings: The number in `record` of each of the selection's settings.
        tolerance: The given one, or the default.
    """

    def __init__(
        self,
        surrogates: Surrogates,
        record: TrialRecord,
        tolerance: float | None,
        safety: float | None,
        untested: Setting | None = None,
    ) -> None:
        self._surrogates, self._record, self._safety = surrogates, record, safety
        self.settings = record.tested.nonzero()[0]
        self._arms = record.settings_where(record.tested) + ([untested] if untested else [])
        data = surrogates.data(record.config.objective)
        self.tolerance = _default_tolerance(data) if tolerance is None else tolerance

    @cached_property
    def selection(self) -> Selection:
        """In the objective's units, with the sign that makes higher better."""
        return self.among(self._arms)

    def among(self, settings: Sequence[Setting]) -> Selection:
        """Return the selection among any settings, tested or not."""
        config = self._record.config
        X = self._surrogates.cube.points(settings)
        outlooks = {
            quantity: _outlook(self._surrogates.data(quantity), X, seed)
            for seed, quantity in enumerate(config.quantities)
            if self._surrogates.has_results(quantity)
        }
        objective = outlooks[config.objective]
        return Selection(
            objective._replace(draws=config.objective.sign * objective.draws),
            [_margin(limit, outlooks) for limit in config.limits],
            self.tolerance,
            least=self._safety or 0.5,
        )

    @property
    def pick(self) -> int | None:
        """The recommended setting's number in `record`."""
        pick = self.selection.pick
        return None if pick is None else int(self.settings[pick])

    def next_run(self, allowed: Mask) -> int:
        """Return the setting whose runs should raise the confidence most."""
        pending = self._record.pending
        place = self.selection.next_run(pending[self.settings], allowed[self.settings])
        return int(self.settings[place])

    def forecast(self, runs: int, allowed: Mask) -> float:
        """Return the confidence to be expected after so many more runs."""
        return self.selection.forecast(runs, allowed[self.settings])


@torch.no_grad()
def _default_tolerance(data: TrainingData) -> float:
    spread = max(float(data.Y.max() - data.Y.min()), 1.0)  # 1 if the results are all equal
    noise = data.observations.run_variance**0.5
    if data.observations.estimated.isnan().all():  # no SEM and no replicate: ask the model
        # In a large study, the model that is needed anyway spares a second fit.
        gp = data.rough_local_gain if len(data.X) > LARGE else data.local_gain
        noise = float((gp.weights() @ gp.log_noise.detach()).exp())
    unit = abs(data.scale.factor)
    # Good tables keep the results close together, so theirs is the range that the study would
    # otherwise have seen. It may be in other units or hold crashes, so the noise caps it.
    of_tables = 0.0 if data.tables is None else float(data.tables.spans().median()) / unit
    by_range = max(_SHARE_OF_RANGE * spread, min(_SHARE_OF_RANGE * of_tables, noise))
    return unit * max(by_range, _SHARE_OF_NOISE * noise)


@torch.no_grad()
def _outlook(data: TrainingData, X: Tensor, seed: int) -> Outlook:
    """Return the posterior of one metric at `n x d` tested points, in its own units."""
    particles, scale = data.particles, data.scale
    # A breach of a safety limit must not pass for an outlier.
    pooled = sample_noise(
        particles,
        data.observations,
        noisy=data.noise is not None,
        heavy_tails=not data.cautious,
        seed=seed,
    )
    particles = particles.given(data.X, pooled.means[..., None], pooled.variances[..., None])
    draws = joint_draws(particles, X, _DRAWS // particles.batch_shape.numel(), seed)
    of_one_run = pooled.run_variances.mean(dim=0)
    distances = torch.cdist(X, data.X, p=torch.inf)
    noise = of_one_run[distances.argmin(dim=-1)].sqrt()
    own_precision = (distances == 0).to(X) @ pooled.variances.mean(dim=0).reciprocal()
    borrowed = (1 - own_precision * draws.var(dim=0)).clamp_min(0)
    stretch = scale.stretch(draws.mean(dim=0), noise.square())
    return Outlook(scale.restored(draws).numpy(), (stretch * noise).numpy(), borrowed.numpy())


def _margin(limit: Limit, outlooks: dict[Quantity, Outlook]) -> Outlook:
    if limit.quantity not in outlooks or np.isnan(limit.bound):  # so never known to be met
        draws, noise, _ = next(iter(outlooks.values()))
        return Outlook(np.full_like(draws, -1.0), noise)
    draws, noise, _ = outlooks[limit.quantity]
    return Outlook(limit.margin(draws), noise)
