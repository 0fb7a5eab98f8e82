"""What `recommend` returns for several objectives."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import pandas as pd

from ax_priorbo.engine.recommendation.claims import Standing
from ax_priorbo.engine.record.parameters import Value


@dataclass(frozen=True, kw_only=True)
class TradeOff:
    """One setting of a `Front`. The figures that `Recommendation` also has are here by objective.

    Attributes:
        parameters: The setting.
        mean: Its expected objectives, which draw on its neighbours' results too.
        interval: Where each lies with 95 % probability; one run scatters more.
        runs: How many results it has.
        chance: The probability that it is on the front: it meets the outcome constraints and the
            thresholds, and no tested setting that meets them is as good in every objective and
            better by more than the tolerance in one.
        constraints: Its `Standing` against each outcome constraint, and then each threshold.
        improvement: By how much each objective is better than the baseline's; negative if it is
            worse. None unless a baseline has a result, as is the next.
        improvement_interval: Where each lies with 95 % probability.
    """

    parameters: Mapping[str, Value]
    mean: Mapping[str, float]
    interval: Mapping[str, tuple[float, float]]
    runs: int
    chance: float
    constraints: tuple[Standing, ...] = ()
    improvement: Mapping[str, float] | None = None
    improvement_interval: Mapping[str, tuple[float, float]] | None = None


@dataclass(frozen=True, kw_only=True)
class Front:
    """The settings to choose from when there are several objectives, and how sure that list is.

    Examples:
        >>> client.configure_optimization("-cost, -effort")
        >>> front = recommend(client)
        >>> [each.parameters["gain"] for each in front.settings if each.mean["effort"] < 2]
        [1.5, 0.5]

    Attributes:
        settings: From the best in the first objective to the worst. Each has `parameters`, `runs`,
            its `chance` of being on the front, and its `constraints` as in a `Recommendation`. Its
            `mean`, `interval`, `improvement` and `improvement_interval` are by objective.
        confidence: The probability that all of them are on the front, and that none is missing:
            for any other tested setting within the limits, one of them is as good to within the
            tolerances. With `untested` or `at`, the model's own trade-offs count as tested.
        tolerance: By objective, the study's or the default.
    """

    settings: tuple[TradeOff, ...]
    confidence: float
    tolerance: Mapping[str, float]

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each setting.

        The columns are the parameters; each objective, followed by its interval as `NAME_low` and
        `NAME_high`; `runs` and `chance`; and each constraint's chance, under its expression. A name
        that is already taken gets an underscore at its end.
        """
        table = pd.DataFrame([dict(each.parameters) for each in self.settings])
        for column in zip(*map(_figures, self.settings), strict=True):
            name = column[0][0]
            while name in table:
                name += "_"
            table[name] = [value for _, value in column]
        return table


def _figures(each: TradeOff) -> Iterator[tuple[str, float]]:
    for name, (low, high) in each.interval.items():
        yield from ((name, each.mean[name]), (f"{name}_low", low), (f"{name}_high", high))
    yield from (("runs", each.runs), ("chance", each.chance))
    yield from ((standing.expression, standing.chance) for standing in each.constraints)
