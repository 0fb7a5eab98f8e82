"""The settings that Ax's own calls may name, so that they agree with `recommend`."""

import numpy as np
import torch
from botorch.utils.multi_objective.pareto import is_non_dominated

from ax_priorbo.engine.candidates.initial_design import space_filling
from ax_priorbo.engine.errors import ResultsNeededError
from ax_priorbo.engine.recommendation import recommendation
from ax_priorbo.engine.record.parameters import Setting
from ax_priorbo.engine.study import Study

_SAMPLES = 1024


def best_tested(study: Study) -> int:
    """Return the recommended setting's number. With a context, all conditions compete."""
    record = study.record
    if not record.space.context:
        return record.settings.index(dict(recommendation(study).parameters))
    if not record.tested.any() or not (picks := study.best_arm(study.options.tolerance).picks):
        raise _nothing_allowed(study)
    return picks[0]


def front_tested(study: Study) -> list[int]:
    """Return the numbers of the settings on the front. With a context, all conditions compete."""
    tolerance = study.options.tolerance
    if not study.record.tested.any() or not (picks := study.pareto_arms(tolerance).picks):
        raise _nothing_allowed(study)
    return picks


@torch.no_grad()
def gain_against_risk(study: Study, count: int) -> list[Setting]:
    """Return up to `count` allowed settings, from the best objective to the surest to be feasible.

    They are for a picture, so a sample is searched and no more.
    """
    record, surrogates = study.record, study.surrogates
    settings = record.settings_where(record.tested)
    settings += [s for s in space_filling(record.space, _SAMPLES, seed=0) if s not in settings]
    X, objective = surrogates.cube.points(settings), record.config.objective
    gains = objective.sign * surrogates.model(objective).predict(X)[0]
    # Chances that look alike are made equal, or most of the front would lie at 0 and 1.
    chances = surrogates.feasibility.log_met(X).exp().round(decimals=2)
    front = is_non_dominated(torch.stack([gains, chances], dim=-1)).nonzero()[:, 0]
    front = front[chances[front].argsort()]
    spread = np.unique(np.linspace(0, len(front) - 1, count).round().astype(int))
    return [settings[place] for place in front[spread]]


def _nothing_allowed(study: Study) -> ResultsNeededError:
    if not study.record.tested.any():
        return ResultsNeededError(
            "No trial with a result is allowed by the search space, the parameter constraints "
            "and the candidates. Complete one that is first."
        )
    return ResultsNeededError(
        f"No tested setting is likely to meet {[c.expression for c in study.record.config.limits]}."
        " Run more trials that report these metrics, or loosen a constraint."
    )
