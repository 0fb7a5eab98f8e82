"""The engine's rules, and how to switch each off."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from torch.special import ndtr


class Rule(NamedTuple):
    """A rule, the groups of problems in which it can act, and what to put in its place.

    Attributes:
        without: By a name within `ax_priorbo`, the value that switches the rule off.
    """

    description: str
    groups: Sequence[str]
    without: Mapping[str, Any]


def _always(value: object) -> Any:
    return lambda *_, **__: value


_DATA = "engine.surrogates.training_data.TrainingData"
_FACTORY = "engine.candidates.acquisition_factory.AcquisitionFactory"
RULES = {
    "warp": Rule("the warp", ["cliffs", "no tables"], {f"{_DATA}._warp": _always(None)}),
    "least-width": Rule(
        "a least width of the warp",
        ["cliffs", "no tables"],
        {"engine.outcomes.warp._OVER_GOOD_RESULTS": 0.01},
    ),
    "cost-by-model": Rule(
        "a trial's cost by the model",
        ["cliffs", "no tables"],
        {"engine.candidates.trial_cost._BY_MODEL": 0.0},
    ),
    "cost-by-tables": Rule(
        "a trial's cost by the tables", ["cliffs"], {"engine.candidates.trial_cost.BY_SOURCES": 0.0}
    ),
    "robust-start": Rule(
        "a start away from the edge",
        ["cliffs"],
        {"engine.candidates.initial_design._robust": lambda worth, _: worth},
    ),
    "jump": Rule(
        "the jump from crashes", ["a rash start"], {"engine.candidates.generator._MOST_ESCAPES": 0}
    ),
    "aversion": Rule(
        "more than a probability against failing",
        ["failures"],
        {"engine.surrogates.feasibility._AVERSION": 0.0},
    ),
    "glitch": Rule(
        "setting outliers aside",
        ["glitches"],
        {"engine.record.screening.outliers": _always({})},
    ),
    "probes": Rule(
        "early replicates to measure the noise",
        ["noise", "glitches"],
        {"engine.scheduling.schedule.probe_while_searching": _always(None)},
    ),
    "as-good": Rule(
        "a replicate in place of a new setting",
        ["noise", "glitches"],
        {"engine.scheduling.schedule.Schedule.rivals_to_new_setting": _always([])},
    ),
    "shortfall": Rule(
        "a bar on a pick with far less chance",
        ["cliffs", "noise", "glitches"],
        {"replication.selection._MOST_SHORTFALL": 1.0},
    ),
    "least-scale": Rule(
        "a least scale of a safety limit",
        ["limits", "near a limit"],
        {f"{_DATA}._least_scale": _always(0.0)},
    ),
    "tails": Rule(
        "heavy tails in the risk",
        ["limits", "near a limit"],
        {"engine.candidates.safe_region.heavy_tail": lambda t: ndtr(-t)},
    ),
    "tightening": Rule(
        "less risk after a breach",
        ["limits", "near a limit"],
        {"engine.study.tightened": lambda safety, _: safety},
    ),
    "retreat": Rule(
        "a step away from a near limit",
        ["limits", "near a limit"],
        {"engine.candidates.generator.retreat": lambda *given: given[3][:0]},
    ),
    "running-cost": Rule(
        "a trial's cost on a changing plant",
        ["drift"],
        {"engine.candidates.search.Search._is_running": False},
    ),
    "relative": Rule(
        "gains relative to the best, under drift",
        ["drift"],
        {f"{_FACTORY}.relative_to": lambda self, _: self},
    ),
}
