"""What a study has shown so far: the setting to use, and which simulations to believe."""

from collections.abc import Mapping

import pandas as pd

from ax_priorbo.engine.recommendation import Recommendation, recommendation, trust_table
from ax_priorbo.engine.record.parameters import Value
from ax_priorbo.strategy.clients import AnyClient, node_of
from ax_priorbo.strategy.errors import ax_errors


def recommend(
    client: AnyClient, *, untested: bool = False, at: Mapping[str, Value] | None = None
) -> Recommendation:
    """Return the tested setting that is best by a cautious estimate, from all results so far.

    With `untested`, return the optimum of the method's model over the whole space instead. No run
    need have confirmed it.

    `at` gives the conditions, such as `{"sun": 0.7}`; a study with a `context` needs it. The
    result is the best setting there, tested or not. With `drift`, it is for the next trial's time.
    """
    node = node_of(client)
    with ax_errors():
        pick = recommendation(study := node.study(), untested=untested, at=at)
    node.warn_of_trend(study, by_model=True)
    return pick


def trust(client: AnyClient, *, metric: str | None = None) -> pd.DataFrame:
    """Return a row for each simulation, and one for "no simulation", from all results so far.

    `weight` is the share of the method's belief that rests on it; the column sums to 1, and is
    even before the first result. `emulator_r2` says how well the emulator reproduces held-out rows
    of its table, which has nothing to do with the real system.

    Both are about the objective, or the mean over several. `metric` names one of those instead, or
    one with an outcome constraint.
    """
    with ax_errors():
        return trust_table(node_of(client).study(), metric)
