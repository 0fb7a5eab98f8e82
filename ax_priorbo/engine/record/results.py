"""What the models may know of a study's trials."""

from collections.abc import Sequence
from dataclasses import dataclass

from ax_priorbo.engine.record.objectives import OptimizationConfig
from ax_priorbo.engine.record.parameters import Setting
from ax_priorbo.engine.record.space import SearchSpace
from ax_priorbo.engine.record.trials import Outcome
from ax_priorbo.sources import base


@dataclass(frozen=True)
class Results:
    """All that the models learn from. Two records with equal results share their models.

    Attributes:
        runs: The setting and outcome of each run that has ended, or broken a limit.
        ages: How many trials each of these lies before the one after the latest of them.
        failures: The setting of each run that crashed, or gave no usable objective.
        hyperparameters: Those that suggested the latest trial to have ended, if they were noted.
        baseline: The setting that works today, if the search is to stay near it.
    """

    space: SearchSpace
    config: OptimizationConfig
    runs: tuple[tuple[Setting, Outcome], ...]
    ages: tuple[int, ...]
    failures: tuple[Setting, ...]
    hyperparameters: Sequence[Sequence[float]] | None
    ended: tuple[base.Run, ...] = ()
    baseline: Setting | None = None

    def for_sources(self) -> list[base.Run]:
        """Return each trial that has ended, in order, whether it completed, failed or stopped."""
        return list(self.ended)

    def __eq__(self, other: object) -> bool:
        return repr(self) == repr(other)  # an unknown SEM is NaN, which equals nothing
