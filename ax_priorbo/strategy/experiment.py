"""An experiment's trials, objectives and outcome constraints in the engine's terms."""

import math
import statistics
from collections import defaultdict
from collections.abc import Sequence

from ax.adapter.adapter_utils import extract_objective_weight_matrix
from ax.adapter.transforms.derelativize import derelativize_bound
from ax.core import ComparisonOp, Data, Experiment, GeneratorRun, OutcomeConstraint
from ax.core.trial_status import TrialStatus
from ax.exceptions.core import UnsupportedError

from ax_priorbo.engine.record.objectives import Limit, OptimizationConfig, Quantity, Term
from ax_priorbo.engine.record.trials import Notes, Reading, Status, Trial

METADATA_KEY = "ax_priorbo"

_ENDED = {
    TrialStatus.COMPLETED: Status.COMPLETED,
    TrialStatus.EARLY_STOPPED: Status.STOPPED,
    TrialStatus.FAILED: Status.FAILED,
    TrialStatus.ABANDONED: Status.FAILED,
    TrialStatus.STALE: Status.WITHDRAWN,
}


def trials_of(
    experiment: Experiment, data: Data | None = None, in_call: Sequence[GeneratorRun] = ()
) -> list[Trial]:
    """Return a trial for each arm that the experiment has run or is running.

    Args:
        experiment: Whose trials they are.
        data: Their results, if not the experiment's own.
        in_call: What this call of `get_next_trials` has suggested already; it is pending.
    """
    own, trials = _readings(experiment.data), []
    readings = own if data is None else _readings(data)
    config = experiment.optimization_config
    objectives = [] if config is None else experiment.get_metrics(config.objective.metric_names)
    # Ax takes a plain `Metric`'s value as its result, even while the trial is still running.
    at_once = (
        set() if any(m.has_map_data for m in objectives) else {m.signature for m in objectives}
    )
    for index, trial in sorted(experiment.trials.items()):
        notes, abandoned = notes_of(trial.generator_runs), {a.name for a in trial.abandoned_arms}
        for arm in trial.arms:
            status, reported = _ENDED.get(trial.status, Status.PENDING), readings[index, arm.name]
            final = {reading.metric for reading in reported if reading.step == math.inf}
            if arm.name in abandoned:
                status = Status.FAILED
            elif status is Status.PENDING and at_once and at_once <= final:
                status = Status.COMPLETED
            elif status is Status.COMPLETED and own[index, arm.name] and not reported:
                status = Status.WITHDRAWN  # left out of `data`, which does not make it a crash
            trials.append(Trial(index, arm.parameters, status, tuple(reported), notes, arm.name))
    for index, run in enumerate(in_call, start=max(experiment.trials, default=-1) + 1):
        trials += [Trial(index, arm.parameters, notes=notes_of([run])) for arm in run.arms]
    return trials


def notes_of(generator_runs: Sequence[GeneratorRun]) -> Notes:
    """Return what the engine noted in a trial's generator runs."""
    metadata = generator_runs[0].gen_metadata if generator_runs else None
    return (metadata or {}).get(METADATA_KEY, {})


def config_of(experiment: Experiment, trials: Sequence[Trial]) -> OptimizationConfig:
    """Return the objectives and limits as they stand now, given the trials of any baseline."""
    config = experiment.optimization_config
    if config is None:
        raise UnsupportedError("There is no objective. Call client.configure_optimization first.")
    names, signatures = config.objective.metric_names, config.objective.metric_signatures
    objectives = []
    for row in extract_objective_weight_matrix(config.objective, signatures).tolist():
        terms = [Term(*term) for term in zip(names, signatures, row, strict=True) if term[2]]
        objectives.append(_quantity(terms, 1.0)[0])
    return OptimizationConfig(
        tuple(objectives),
        tuple(limit_of(c, experiment, trials) for c in config.outcome_constraints),
        tuple(limit_of(c, experiment, trials) for c in getattr(config, "objective_thresholds", ())),
    )


def limit_of(
    constraint: OutcomeConstraint, experiment: Experiment, trials: Sequence[Trial]
) -> Limit:
    """Return a constraint in its metrics' own units."""
    weights = zip(constraint.metric_names, constraint.metric_weights, strict=True)
    sign = -1.0 if constraint.op == ComparisonOp.LEQ else 1.0
    quantity, factor = _quantity([Term(name, *weight) for name, weight in weights], sign)
    if not constraint.relative:
        return Limit(quantity, constraint.bound / factor, constraint.expression)
    if (baseline := experiment.status_quo) is None:
        raise UnsupportedError(
            f"{constraint.expression!r} is relative to a baseline, but there is none. Call "
            "client.attach_baseline, or give the bound in the metric's own units."
        )
    runs = [quantity.of(trial.result())[0] for trial in trials if trial.arm == baseline.name]
    level = statistics.fmean([run for run in runs if not math.isnan(run)] or [math.nan])
    bound = float(derelativize_bound(constraint.bound, factor * level)) / factor
    return Limit(quantity, bound, constraint.expression)


def _quantity(terms: list[Term], sign: float) -> tuple[Quantity, float]:
    """Return the quantity, and the factor taken out so that a lone metric keeps its own units."""
    if len(terms) > 1:
        return Quantity(tuple(terms), sign), 1.0
    factor = terms[0].weight
    return Quantity((terms[0]._replace(weight=1.0),), sign * math.copysign(1, factor)), factor


def _readings(data: Data) -> defaultdict[tuple[int, str], list[Reading]]:
    """Return the reported values, by trial and arm name."""
    rows, readings = data.full_df, defaultdict(list)
    steps = rows["step"].fillna(math.inf).tolist() if "step" in rows else [math.inf] * len(rows)
    names = ["trial_index", "arm_name", "metric_signature", "mean", "sem"]
    for trial, arm, *reading in zip(*(rows[name].tolist() for name in names), steps, strict=True):
        readings[trial, arm].append(Reading(*reading))
    return readings
