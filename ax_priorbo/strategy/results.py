"""What a study has shown so far: the setting to use, and which simulations to believe."""

from collections.abc import Mapping

import pandas as pd
from ax.exceptions.core import UserInputError

from ax_priorbo.engine.recommendation import (
    Front,
    Recommendation,
    TradeOffs,
    recommendation,
    trust_table,
)
from ax_priorbo.engine.record.parameters import Value
from ax_priorbo.engine.study import Study
from ax_priorbo.sources.simulator.fit import Fit
from ax_priorbo.sources.simulator.simulator import Simulator
from ax_priorbo.strategy.clients import AnyClient, node_of
from ax_priorbo.strategy.errors import ax_errors


def recommend(
    client: AnyClient, *, untested: bool = False, at: Mapping[str, Value] | None = None
) -> Recommendation | Front:
    """Return the tested setting that is best by a cautious estimate, from all results so far.

    With `untested`, return the optimum of the method's model over the whole space instead. No run
    need have confirmed it.

    `at` gives the conditions, such as `{"sun": 0.7}`; a study with a `context` needs it. The
    result is the best setting there, tested or not. With `drift`, it is for the next trial's time.

    With several objectives, return the `Front` of the tested settings. `untested` and `at` then add
    the model's own trade-offs to those that are compared.

    Examples:
        >>> recommend(client).parameters
        {'gain': 2.5}
    """
    node = node_of(client)
    with ax_errors():
        study = node.study()
        pick = (
            TradeOffs(study, untested=untested, at=at).front()
            if study.record.config.is_multiple
            else recommendation(study, untested=untested, at=at)
        )
    node.warn_of_trend(study, by_model=True)
    return pick


def trust(client: AnyClient, *, metric: str | None = None) -> pd.DataFrame:
    """Return a row for each simulation, and one for "no simulation", from all results so far.

    `weight` is the share of the method's belief that rests on it; the column sums to 1, and is
    even before the first result. `emulator_r2` says how well the emulator reproduces held-out rows
    of its table, which has nothing to do with the real system.

    Both are about the objective, or the mean over several. `metric` names one of those instead, or
    one with an outcome constraint.

    Examples:
        >>> trust(client)["weight"].idxmax()
        'rigid'
    """
    with ax_errors():
        return trust_table(node_of(client).study(), metric)


def fitted_constants(client: AnyClient) -> pd.DataFrame:
    """Return a row for each constant of each `Simulator`, from all trials so far.

    `estimate` is the value in use, and `low` and `high` are the ends of its 95 % interval.
    `determined` says whether the trials have narrowed its range, and `at_bound` whether it sits at
    an end of that range. A model that lacks an effect bends its constants to make up for it, so
    they need not be the plant's. The papers' methods fit no constants, so under them this raises.

    Examples:
        >>> fitted_constants(client)["estimate"].round(2).tolist()
        [1.25]
    """
    study = node_of(client).study()
    if not any(simulator._memory.fit.bounds for simulator in simulators_of(study).values()):
        raise UserInputError(
            "This study has no Simulator with constants. Pass one to prior_strategy, as in "
            "Simulator(model, constants={'mass': (0.6, 1.8)})."
        )
    if reason := why_unfitted(study):
        raise UserInputError(reason)
    tables = {name: fit.table() for name, fit in fits_of(study).items() if fit.bounds}
    return pd.concat(tables, names=["simulator", "constant"])


def simulators_of(study: Study) -> dict[str, Simulator]:
    """Return the study's simulations that can be run, by name."""
    return {n: s for n, s in study.options.simulations.items() if isinstance(s, Simulator)}


def why_unfitted(study: Study) -> str | None:
    """Return why the study's method fits no simulator, with the remedy; None if it does."""
    remedy = "To fit it to the runs, use method='auto'."
    if not study.options.method.uses_simulations:
        return f"This method makes no use of a simulator, and fits nothing. {remedy}"
    if not study.options.model.kind.is_adaptive:
        return (
            "This method sweeps a simulator into a table, with any constants at the middle of "
            f"their ranges, and fits nothing. {remedy}"
        )
    return None


def fits_of(study: Study) -> dict[str, Fit]:
    """Return each simulator's fit, brought up to date; none if the method fits nothing."""
    if why_unfitted(study) or not (simulators := simulators_of(study)):
        return {}
    with ax_errors():
        study.check_tables()
    return {name: simulator._memory.fit for name, simulator in simulators.items()}
