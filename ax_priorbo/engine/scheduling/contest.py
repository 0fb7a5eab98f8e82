"""The joint posterior of the tested settings, which every method's results are judged by."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np
import torch

from ax_priorbo.arrays import Mask
from ax_priorbo.engine.plan import Tolerance
from ax_priorbo.engine.record.objectives import Limit, Quantity
from ax_priorbo.engine.record.parameters import Setting
from ax_priorbo.engine.record.record import TrialRecord
from ax_priorbo.engine.surrogates.surrogate import Surrogate
from ax_priorbo.engine.surrogates.surrogates import Surrogates
from ax_priorbo.replication.front_selection import FrontSelection
from ax_priorbo.replication.outlook import Outlook
from ax_priorbo.replication.selection import Selection

_SHARE_OF_RANGE, _SHARE_OF_NOISE = 0.01, 0.5

Selected = TypeVar("Selected", bound=Selection | FrontSelection)


class Contest(ABC, Generic[Selected]):
    """Relates a selection to a study's settings. Nothing is fitted until `selection` is read.

    An `untested` setting joins the selection as its last.

    Attributes:
        settings: The number in `record` of each of the selection's settings.
        arms: Those settings themselves, and then the untested one.
        tolerances: By objective, the given one or the default.
    """

    def __init__(
        self,
        surrogates: Surrogates,
        record: TrialRecord,
        tolerance: Tolerance,
        safety: float | None,
        untested: Setting | None = None,
    ) -> None:
        self._surrogates, self._record, self._least = surrogates, record, safety or 0.5
        self.settings = record.comparable.nonzero()[0]
        self.arms = record.settings_where(record.comparable) + ([untested] if untested else [])
        self.tolerances: dict[str, float] = {}
        for objective in record.config.objectives:
            given = tolerance.get(objective.name) if isinstance(tolerance, Mapping) else tolerance
            own = _default_tolerance(surrogates.judge(objective)) if given is None else given
            self.tolerances[objective.name] = own

    @cached_property
    def selection(self) -> Selected:
        """In the objectives' units, with the signs that make higher better."""
        return self.among(self.arms)

    @abstractmethod
    def among(self, settings: Sequence[Setting]) -> Selected:
        """Return the selection among any settings, tested or not."""

    @property
    def picks(self) -> list[int]:
        """The recommended settings' numbers in `record`."""
        return self.settings[self.selection.picks].tolist()

    def outlooks(self, settings: Sequence[Setting]) -> dict[Quantity, Outlook]:
        """Return those of the quantities that have results, each in its own units and sign."""
        X = self._surrogates.cube.points(settings)
        return {
            quantity: self._surrogates.judge(quantity).outlook(X, seed)
            for seed, quantity in enumerate(self._record.config.strict().quantities)
            if self._surrogates.has_results(quantity)
        }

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


def margin_of(limit: Limit, outlooks: Mapping[Quantity, Outlook]) -> Outlook:
    """Return by how much the settings meet a limit."""
    if limit.quantity not in outlooks or np.isnan(limit.bound):  # so never known to be met
        draws, noise, _ = next(iter(outlooks.values()))
        return Outlook(np.full_like(draws, -1.0), noise)
    outlook = outlooks[limit.quantity]
    return outlook._replace(draws=limit.margin(outlook.draws))
