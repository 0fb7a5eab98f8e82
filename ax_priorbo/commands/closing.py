"""Tell a person why there is nothing to suggest, and which setting to use."""

from contextlib import suppress

from ax import Client
from ax.api.types import TParameterization
from ax.exceptions.core import DataRequiredError, OptimizationComplete, UnsupportedError

from ax_priorbo.analysis.digits import percent
from ax_priorbo.analysis.front_wording import expected, front_in_words
from ax_priorbo.analysis.units import Units
from ax_priorbo.analysis.wording import in_words
from ax_priorbo.commands.forecast import typed
from ax_priorbo.commands.rounding import rounded
from ax_priorbo.engine.recommendation import Front, Recommendation, TradeOff
from ax_priorbo.engine.study import Study
from ax_priorbo.strategy.clients import node_of
from ax_priorbo.strategy.results import recommend


def closing(client: Client, end: Exception, at: TParameterization) -> list[str]:
    """Return the lines for a study that `end` has stopped."""
    study = node_of(client).study()
    lines = [str(end).partition(" Call `")[0]]  # what follows is advice for programs
    if "before identification was complete" in lines[0]:
        lines[0] += " Raise the budget to go on."
    with suppress(DataRequiredError, OptimizationComplete, UnsupportedError):
        best = recommend(client, at=at)
        if isinstance(best, Front):
            return lines + _choices(best, study, at)
        lines.append(f"Use {_typed_out(best, study, at)}.")
        lines += in_words(best, study, at=bool(at))
    return lines


def _choices(front: Front, study: Study, at: TParameterization) -> list[str]:
    lines = ["Choose among these. The brackets are 95 % intervals of the average."]
    for each in front.settings:
        figures = ", ".join(f"{name} {expected(each, name)}" for name in front.tolerance)
        chance = f"on the front with a chance of {percent(each.chance)}"
        lines.append(f"  {_typed_out(each, study, at)}: {figures}; {chance}.")
    return lines + front_in_words(front, study.record, Units(study), at=bool(at))


def _typed_out(pick: Recommendation | TradeOff, study: Study, at: TParameterization) -> str:
    setting = dict(pick.parameters)
    setting = study.record.space.tidy(setting) if pick.runs else rounded(setting, study, at)
    return ", ".join(f"{name} = {typed(value)}" for name, value in setting.items())
