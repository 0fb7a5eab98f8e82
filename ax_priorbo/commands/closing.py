"""Tell a person why there is nothing to suggest, and which setting to use."""

from contextlib import suppress

from ax import Client
from ax.api.types import TParameterization
from ax.exceptions.core import DataRequiredError, OptimizationComplete, UnsupportedError

from ax_priorbo.analysis.wording import in_words
from ax_priorbo.commands.forecast import typed
from ax_priorbo.commands.rounding import rounded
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
        setting = dict(best.parameters)
        setting = study.record.space.tidy(setting) if best.tested else rounded(setting, study, at)
        lines.append(f"Use {', '.join(f'{k} = {typed(v)}' for k, v in setting.items())}.")
        lines += in_words(best, study, at=bool(at))
    return lines
