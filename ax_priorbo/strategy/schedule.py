"""Decide what the next trial is for: a new setting, or another run of an old one."""

from typing import Any, NamedTuple

from ax_priorbo.replication.rounds import replay, short_of
from ax_priorbo.strategy.history import History
from ax_priorbo.strategy.identification import Identification
from ax_priorbo.strategy.plan import Plan
from ax_priorbo.strategy.probing import probe_for_safety, probe_while_searching


class Step(NamedTuple):
    """The setting to repeat, or None for a new one; and what to note in the trial's record."""

    setting: int | None
    notes: dict[str, Any]


def next_step(
    plan: Plan, history: History, identification: Identification, *, opening: bool, seed: int
) -> Step:
    """Return the next step, or raise `OptimizationComplete`."""
    identification.check_budget()
    if unconfirmed := history.unconfirmed:
        return Step(unconfirmed[0], {"phase": "replicate"})
    if identification.is_due() and (setting := identification.next_setting()) is not None:
        return Step(setting, {"phase": "identify"})
    if plan.replication is None:
        return Step(None, {})
    if (rule := plan.rule) is None:
        setting = None if opening else probe_while_searching(history)
        return Step(None, {}) if setting is None else Step(setting, {"phase": "replicate"})
    if short := short_of(plan.replication.runs or 1, history.runs, history.allowed):
        return Step(short[0], {"phase": "replicate"})
    waiting = []
    for proposal in _open_rounds(history):
        masks = {"contending": history.contending, "allowed": history.allowed}
        progress = replay(rule, history.runs, proposal, seed=seed, **masks)
        if progress.due:
            return Step(progress.due[0], {"phase": "replicate", "round": proposal})
        if progress.waiting:
            waiting.append(proposal)
    return Step(None, {"waiting": waiting})


def step_if_exhausted(plan: Plan, history: History, identification: Identification) -> Step:
    """Return a replicate that is still worth running when no new setting is left, if any is."""
    if plan.safety and (setting := probe_for_safety(history)) is not None:
        return Step(setting, {"phase": "replicate"})
    identifies = plan.identifies and history.tested.any()
    return Step(identification.next_setting() if identifies else None, {"phase": "identify"})


def _open_rounds(history: History) -> list[int]:
    """Return the latest round, after those that were waiting for results when it began."""
    for trial, record in reversed(history.records.items()):
        if record.get("phase") == "search":
            return [*record.get("waiting", ()), trial]
    return []
