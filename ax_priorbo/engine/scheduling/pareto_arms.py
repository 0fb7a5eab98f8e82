"""The contest of a study with several objectives."""

from collections.abc import Mapping, Sequence

import numpy as np

from ax_priorbo.engine.record.objectives import Quantity
from ax_priorbo.engine.record.parameters import Setting
from ax_priorbo.engine.scheduling.contest import Contest, margin_of
from ax_priorbo.replication.front_selection import FrontSelection
from ax_priorbo.replication.outlook import Outlook


class ParetoArms(Contest[FrontSelection]):
    """Its picks are the best trade-offs."""

    def among(self, settings: Sequence[Setting]) -> FrontSelection:
        """Return the selection among any settings, tested or not."""
        return self.selected(self.outlooks(settings))

    def selected(self, outlooks: Mapping[Quantity, Outlook]) -> FrontSelection:
        """Return the selection that follows from some settings' `outlooks`."""
        config = self._record.config
        objectives, limits = config.objectives, config.strict().limits
        # An unknown bound is NaN, which no value reaches.
        bounds = [[o.sign * c.bound for c in limits if c.quantity == o] for o in objectives]
        return FrontSelection(
            [outlooks[o]._replace(draws=o.sign * outlooks[o].draws) for o in objectives],
            [margin_of(limit, outlooks) for limit in limits if limit.quantity not in objectives],
            np.array([self.tolerances[objective.name] for objective in objectives]),
            np.array([np.max(own, initial=-np.inf) for own in bounds]),
            self._least,
        )
