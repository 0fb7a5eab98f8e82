"""The engine's rules, and how to switch each off."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from torch.special import ndtr


class Rule(NamedTuple):
    """A rule, the groups of problems in which it can act, and what to put in its place.

    Attributes:
        without: By a name within `ax_priorbo.engine`, the value that switches the rule off.
    """

    description: str
    groups: Sequence[str]
    without: Mapping[str, Any]


def _always(value: object) -> Any:
    return lambda *_, **__: value


_DATA = "surrogates.training_data.TrainingData"
RULES = {
    "warp": Rule("the warp", ["cliffs", "no tables"], {f"{_DATA}._warp": _always(None)}),
    "least-width": Rule(
        "a least width of the warp",
        ["cliffs", "no tables"],
        {"outcomes.warp._OVER_GOOD_RESULTS": 0.01},
    ),
    "cost-by-model": Rule(
        "a trial's cost by the model",
        ["cliffs", "no tables"],
        {"candidates.trial_cost._BY_MODEL": 0.0},
    ),
    "cost-by-tables": Rule(
        "a trial's cost by the tables", ["cliffs"], {"candidates.trial_cost.BY_SOURCES": 0.0}
    ),
    "robust-start": Rule(
        "a start away from the edge",
        ["cliffs"],
        {"candidates.initial_design._robust": lambda worth, _: worth},
    ),
    "jump": Rule("the jump from crashes", ["cliffs"], {"candidates.generator._MOST_ESCAPES": 0}),
    "aversion": Rule(
        "more than a probability against failing",
        ["failures"],
        {"surrogates.feasibility._AVERSION": 0.0},
    ),
    "glitch": Rule(
        "setting outliers aside",
        ["glitches"],
        {"record.screening.outliers": _always({})},
    ),
    "probes": Rule(
        "early replicates to measure the noise",
        ["noise", "glitches"],
        {"scheduling.schedule.probe_while_searching": _always(None)},
    ),
    "as-good": Rule(
        "a replicate in place of a new setting",
        ["noise", "glitches"],
        {"scheduling.schedule.Schedule.rivals_to_new_setting": _always([])},
    ),
    "least-scale": Rule(
        "a least scale of a safety limit",
        ["limits", "near a limit"],
        {f"{_DATA}._least_scale": _always(0.0)},
    ),
    "tails": Rule(
        "heavy tails in the risk",
        ["limits", "near a limit"],
        {"candidates.safe_region.heavy_tail": lambda t: ndtr(-t)},
    ),
    "tightening": Rule(
        "less risk after a breach",
        ["limits", "near a limit"],
        {"study.tightened": lambda safety, _: safety},
    ),
    "retreat": Rule(
        "a step away from a near limit",
        ["limits", "near a limit"],
        {"candidates.generator.retreat": lambda *given: given[3][:0]},
    ),
    "running-cost": Rule(
        "a trial's cost on a changing plant",
        ["drift"],
        {"candidates.search.Search._is_running": False},
    ),
    "relative": Rule(
        "gains relative to the best, under drift",
        ["drift"],
        {"candidates.acquisition_factory.AcquisitionFactory.relative_to": lambda self, _: self},
    ),
}
