"""The contest of a study with one objective."""

from collections.abc import Sequence

from ax_priorbo.engine.record.parameters import Setting
from ax_priorbo.engine.scheduling.contest import Contest, margin_of
from ax_priorbo.replication.selection import Selection


class BestArm(Contest[Selection]):
    """It has one pick."""

    @property
    def tolerance(self) -> float:
        """The given one, or the default."""
        return self.tolerances[self._record.config.objective.name]

    def among(self, settings: Sequence[Setting]) -> Selection:
        """Return the selection among any settings, tested or not."""
        config, outlooks = self._record.config, self.outlooks(settings)
        objective, sign = outlooks[config.objective], config.objective.sign
        return Selection(
            objective._replace(draws=sign * objective.draws),
            [margin_of(limit, outlooks) for limit in config.limits],
            self.tolerance,
            least=self._least,
            common=sign * self._surrogates.judge(config.objective).without_signal(),
        )
