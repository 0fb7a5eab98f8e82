"""The joint posterior of the tested settings, which every method's results are judged by."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import torch

from ax_priorbo.engine.record.objectives import Limit, Quantity
from ax_priorbo.engine.record.parameters import Setting
from ax_priorbo.engine.record.record import TrialRecord
from ax_priorbo.engine.surrogates.surrogate import Surrogate
from ax_priorbo.engine.surrogates.surrogates import Surrogates
from ax_priorbo.replication.selection import Outlook, Selection
from ax_priorbo.replication.tally import Mask

_SHARE_OF_RANGE, _SHARE_OF_NOISE = 0.01, 0.5


class BestArm:
    """Relates a `Selection` to a study's settings. Nothing is fitted until `selection` is read.

    An `untested` setting joins the selection as its last.

    Attributes:
        settings: The number in `record` of each of the selection's settings.
        arms: Those settings themselves, and then the untested one.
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
        self.arms = record.settings_where(record.tested) + ([untested] if untested else [])
        judge = surrogates.judge(record.config.objective)
        self.tolerance = _default_tolerance(judge) if tolerance is None else tolerance

    @cached_property
    def selection(self) -> Selection:
        """In the objective's units, with the sign that makes higher better."""
        return self.among(self.arms)

    def among(self, settings: Sequence[Setting]) -> Selection:
        """Return the selection among any settings, tested or not."""
        config = self._record.config
        X = self._surrogates.cube.points(settings)
        outlooks = {
            quantity: self._surrogates.judge(quantity).outlook(X, seed)
            for seed, quantity in enumerate(config.quantities)
            if self._surrogates.has_results(quantity)
        }
        objective = outlooks[config.objective]
        return Selection(
            objective._replace(draws=config.objective.sign * objective.draws),
            [_margin(limit, outlooks) for limit in config.limits],
            self.tolerance,
            least=self._safety or 0.5,
            common=config.objective.sign
            * self._surrogates.judge(config.objective).without_signal(),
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
def _default_tolerance(surrogate: Surrogate) -> float:
    data = surrogate.data
    spread = max(float(data.Y.max() - data.Y.min()), 1.0)  # 1 if the results are all equal
    noise = data.observations.run_variance**0.5
    if data.observations.estimated.isnan().all():  # no SEM and no replicate: ask the model
        noise = surrogate.noise_level
    unit = abs(data.scale.factor)
    # A warp narrows the range, and good sources keep the results close together. The range without
    # either may hold crashes or be in other units, so the noise caps it.
    of_sources = float(data.sources.spans().median()) if data.sources else 0.0
    widest = max(float(data.runs.Y.max() - data.runs.Y.min()), of_sources) / unit
    by_range = max(_SHARE_OF_RANGE * spread, min(_SHARE_OF_RANGE * widest, noise))
    return unit * max(by_range, _SHARE_OF_NOISE * noise)


def _margin(limit: Limit, outlooks: dict[Quantity, Outlook]) -> Outlook:
    if limit.quantity not in outlooks or np.isnan(limit.bound):  # so never known to be met
        draws, noise, _ = next(iter(outlooks.values()))
        return Outlook(np.full_like(draws, -1.0), noise)
    outlook = outlooks[limit.quantity]
    return outlook._replace(draws=limit.margin(outlook.draws))
