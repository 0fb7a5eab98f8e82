"""Tell the user of trials from which a formula cannot be computed."""

import math

from ax_priorbo.engine.record.record import TrialRecord
from ax_priorbo.engine.record.trials import Status


def formula_warnings(record: TrialRecord) -> list[str]:
    """Return what to say of the first such trial, for each quantity that has one."""
    messages: dict[str, str] = {}
    for quantity in record.config.quantities:
        if (formula := quantity.formula) is None:
            continue
        for trial in record.trials:
            if trial.status is not Status.COMPLETED or not trial.readings:
                continue
            last, name = trial.history()[-1][1], quantity.name
            is_undefined = math.isnan(quantity.of(last)[0])
            if lacking := [own for own, signature in formula.inputs if signature not in last]:
                effect = "has no value of it" if is_undefined else "makes it an ordinary metric"
                fault = f"lacks {lacking}, which {name!r} needs, and so {effect}. Report them."
            elif is_undefined:
                inputs = {own: last[signature][0] for own, signature in formula.inputs}
                fault = f"has no value of {name!r}, which is undefined at {inputs}."
            else:
                continue
            messages.setdefault(name, f"Trial {trial.index} {fault}")
    return [*messages.values()]
