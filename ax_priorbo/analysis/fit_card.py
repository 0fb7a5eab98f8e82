"""What the cards of a simulator's fit share."""

from abc import abstractmethod

from ax.exceptions.core import DataRequiredError, UserInputError

from ax_priorbo.analysis.base import StudyCard, text
from ax_priorbo.analysis.fit_view import FitView, fit_views
from ax_priorbo.analysis.fit_wording import cautions, summary
from ax_priorbo.strategy.node import PriorNode
from ax_priorbo.strategy.results import simulators_of, why_unfitted


class FitCard(StudyCard[FitView]):
    """An analysis of one `Simulator` of a study.

    Args:
        simulator: Its name. By default, the most trusted of those that have something to show.
    """

    def __init__(self, *, simulator: str | None = None) -> None:
        self.simulator = simulator

    def _view(self, node: PriorNode) -> FitView:
        study = node.study()
        if not (names := [*simulators_of(study)]):
            raise DataRequiredError("The study has no Simulator. Pass one to prior_strategy.")
        if self.simulator not in (None, *names):
            raise UserInputError(
                f"No simulator is named {self.simulator!r}. Choose one of {names}."
            )
        if reason := why_unfitted(study):
            raise DataRequiredError(reason)
        views = [view for view in fit_views(study) if self.simulator in (None, view.name)]
        return next((view for view in views if not self._lack(view)), views[0])

    def _check(self, view: FitView) -> None:
        if lack := self._lack(view):
            raise DataRequiredError(" ".join([lack, *self._notes(view)]))

    def _notes(self, view: FitView) -> list[str]:
        # Ax puts a subtitle into its HTML as it is.
        return [*map(text, [f"Simulator {view.name!r}:", *summary(view), *cautions(view)])]

    @abstractmethod
    def _lack(self, view: FitView) -> str | None:
        """Return why there is nothing to draw of this simulator, if that is so."""
