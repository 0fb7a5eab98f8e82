"""Find the settings to choose from, in a study with several objectives."""

from collections.abc import Mapping
from typing import Any

from ax_priorbo.arrays import Array
from ax_priorbo.engine.recommendation.claims import (
    CAUTION,
    baseline_in,
    conditions_of,
    interval_of,
    nothing_feasible,
    runs_at,
    standing_of,
)
from ax_priorbo.engine.recommendation.front import Front, TradeOff
from ax_priorbo.engine.record.parameters import Setting
from ax_priorbo.engine.scheduling.contest import margin_of
from ax_priorbo.engine.study import Study


class TradeOffs:
    """The settings that are compared, with what is believed of each.

    They are the tested ones and, with `untested`, the model's trade-offs too. With `at`, both are
    taken in those conditions, as far as they are allowed there.

    Attributes:
        settings: Those `n`.
        baseline: Its setting, if it has a result. It need not be among them.
        drawn: The `settings`, and then the baseline if it is not one of them.
        selection: The chances of the `settings`.
    """

    def __init__(
        self, study: Study, *, untested: bool = False, at: Mapping[str, Any] | None = None
    ) -> None:
        record, conditions = study.record, conditions_of(study, untested, at)
        self._study, self._contest = study, study.pareto_arms(study.options.tolerance)
        self._what, settings = "tested setting", self._contest.arms
        if conditions:
            self._what, generator = "setting in these conditions", study.generator
            settings = generator.as_allowed_in(conditions.pinned, settings)
            settings += generator.trade_offs(conditions.pinned, CAUTION)
        elif untested:
            self._what = "setting"
            settings = settings + study.generator.trade_offs(record.space.pinned({}), 0.0)
        self.settings = _distinct(settings)
        self.baseline = baseline_in(record, conditions.given if conditions else {})
        # One that may not run is drawn with the others, but is no rival.
        self.drawn = _distinct([*self.settings, *filter(None, [self.baseline])])
        outlooks = self._contest.outlooks(self.drawn)
        self.selection = self._contest.selected(
            {quantity: outlook.first(len(self.settings)) for quantity, outlook in outlooks.items()}
        )
        self._margins = {c: margin_of(c, outlooks) for c in record.config.strict().limits}
        self._draws: dict[str, Array] = {
            o.name: outlooks[o].widened(study.surrogates.judge(o).without_signal()).draws
            for o in record.config.objectives
        }

    def front(self) -> Front:
        """Return the recommendation, or raise that no setting is likely to meet the limits."""
        if not len(picks := self.selection.picks):
            raise nothing_feasible(self._study, self._what)
        first = self._study.record.config.objective
        listed = [self.described(self.settings[place]) for place in picks]
        return Front(
            settings=tuple(sorted(listed, key=lambda each: -first.sign * each.mean[first.name])),
            confidence=self.selection.confidence,
            tolerance=self._contest.tolerances,
        )

    def described(self, setting: Setting) -> TradeOff:
        """Return the figures of one of the `drawn` settings."""
        record, place = self._study.record, self.drawn.index(setting)
        own = {name: draws[:, place] for name, draws in self._draws.items()}
        gains = {}
        if self.baseline:
            for objective in record.config.objectives:
                start = self._draws[objective.name][:, self.drawn.index(self.baseline)]
                gains[objective.name] = objective.sign * (own[objective.name] - start)
        return TradeOff(
            parameters=setting,
            mean={name: float(draws.mean()) for name, draws in own.items()},
            interval={name: interval_of(draws) for name, draws in own.items()},
            runs=runs_at(record, setting),
            chance=float(self.selection.chances[place]) if place < len(self.settings) else 0.0,
            constraints=tuple(standing_of(c, margin, place) for c, margin in self._margins.items()),
            improvement={name: float(draws.mean()) for name, draws in gains.items()} or None,
            improvement_interval={name: interval_of(g) for name, g in gains.items()} or None,
        )


def _distinct(settings: list[Setting]) -> list[Setting]:
    return [*{frozenset(setting.items()): setting for setting in settings}.values()]
