"""An experiment's trials, objectives and outcome constraints in the engine's terms."""

import math
import statistics
import weakref
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ax.adapter.adapter_utils import extract_objective_weight_matrix
from ax.adapter.transforms.derelativize import derelativize_bound
from ax.core import ComparisonOp, Data, Experiment, GeneratorRun, OutcomeConstraint
from ax.core.base_trial import BaseTrial
from ax.core.trial_status import TrialStatus
from ax.exceptions.core import UnsupportedError, UserInputError

from ax_priorbo.engine.record.formulas import Formula, with_derived
from ax_priorbo.engine.record.objectives import Limit, OptimizationConfig, Quantity, Term
from ax_priorbo.engine.record.trials import Notes, Reading, Status, Trial
from ax_priorbo.sources import recording
from ax_priorbo.sources.trace import Trace
from ax_priorbo.strategy.bounds import noted_bounds, restored
from ax_priorbo.strategy.formulas import ATTACHED_KEY, formulas_in

METADATA_KEY = "ax_priorbo"
TRACE_KEY = "ax_priorbo_trace"

_decoded: dict[int, tuple[Any, Trace]] = {}  # by the `id` of a living trial, which has no hash

_ENDED = {
    TrialStatus.COMPLETED: Status.COMPLETED,
    TrialStatus.EARLY_STOPPED: Status.STOPPED,
    TrialStatus.FAILED: Status.FAILED,
    TrialStatus.ABANDONED: Status.FAILED,
    TrialStatus.STALE: Status.WITHDRAWN,
}


def study_of(
    experiment: Experiment,
    texts: Mapping[str, str],
    data: Data | None = None,
    in_call: Sequence[GeneratorRun] = (),
) -> tuple[OptimizationConfig, list[Trial]]:
    """Return `config_of` and `trials_of`, with the strategy's formulas and the experiment's."""
    formulas, metrics = formulas_in(experiment, texts), experiment.metrics
    names = {metrics[name].signature: name for name in formulas if name in metrics}
    derived = {signature: formulas[name] for signature, name in names.items()}
    trials = []
    for trial in trials_of(experiment, data, in_call):
        # Values that we gave to Ax may be those of an earlier formula of that name.
        own = experiment.trials.get(trial.index)
        stale = formulas.keys() & {*(own.run_metadata.get(ATTACHED_KEY, ()) if own else ())}
        reported = tuple(reading for reading in trial.readings if reading.name not in stale)
        trials.append(with_derived(replace(trial, readings=reported), derived, names))
    return config_of(experiment, trials, formulas), trials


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
    config, noted = experiment.optimization_config, noted_bounds(experiment)
    objectives = [] if config is None else experiment.get_metrics(config.objective.metric_names)
    # Ax takes a plain `Metric`'s value as its result, even while the trial is still running.
    at_once = (
        set() if any(m.has_map_data for m in objectives) else {m.signature for m in objectives}
    )
    for index, trial in sorted(experiment.trials.items()):
        notes, abandoned = notes_of(trial.generator_runs), {a.name for a in trial.abandoned_arms}
        trace = trace_of(trial) if len(trial.arms) == 1 else None
        for arm in trial.arms:
            status, reported = _ENDED.get(trial.status, Status.PENDING), readings[index, arm.name]
            final = {reading.metric for reading in reported if reading.step == math.inf}
            if arm.name in abandoned:
                status = Status.FAILED
            elif status is Status.PENDING and at_once and at_once <= final:
                status = Status.COMPLETED
            elif status is Status.COMPLETED and own[index, arm.name] and not reported:
                status = Status.WITHDRAWN  # left out of `data`, which does not make it a crash
            reported = [*restored(reported, index, noted)]
            known = tuple(reported), notes, arm.name, trace, arm == experiment.status_quo
            is_abandoned = trial.status.is_abandoned or arm.name in abandoned
            trials.append(Trial(index, arm.parameters, status, *known, is_abandoned))
    for index, run in enumerate(in_call, start=max(experiment.trials, default=-1) + 1):
        trials += [Trial(index, arm.parameters, notes=notes_of([run])) for arm in run.arms]
    return trials


def notes_of(generator_runs: Sequence[GeneratorRun]) -> Notes:
    """Return what the engine noted in a trial's generator runs."""
    metadata = generator_runs[0].gen_metadata if generator_runs else None
    return (metadata or {}).get(METADATA_KEY, {})


def keep_trace(trial: BaseTrial, trace: Trace) -> None:
    """Put it in the run metadata: of a trial's fields, MySQL gives only that more than 64 kB."""
    trial.update_run_metadata({TRACE_KEY: recording.to_json(trace)})


def trace_of(trial: BaseTrial) -> Trace | None:
    """Return a trial's trace. It is decoded once, and again only if it is replaced."""
    if (stored := trial.run_metadata.get(TRACE_KEY)) is None:
        return None
    known = _decoded.get(key := id(trial))
    if known is None or known[0] is not stored:
        try:
            _decoded[key] = stored, recording.from_json(stored)
        except ValueError as error:
            raise UserInputError(f"Trial {trial.index}: {error}") from error
        if known is None:
            weakref.finalize(trial, _decoded.pop, key, None)
    return _decoded[key][1]


def config_of(
    experiment: Experiment, trials: Sequence[Trial], formulas: Mapping[str, Formula]
) -> OptimizationConfig:
    """Return the objectives and limits as they stand now, given the trials of any baseline."""
    config = experiment.optimization_config
    if config is None:
        raise UnsupportedError("There is no objective. Call client.configure_optimization first.")
    names, signatures = config.objective.metric_names, config.objective.metric_signatures
    objectives = []
    for row in extract_objective_weight_matrix(config.objective, signatures).tolist():
        terms = [Term(*term) for term in zip(names, signatures, row, strict=True) if term[2]]
        objectives.append(_quantity(terms, 1.0)[0].with_formulas(formulas))

    def limit(constraint: OutcomeConstraint) -> Limit:
        plain = limit_of(constraint, experiment, trials)
        return replace(plain, quantity=plain.quantity.with_formulas(formulas))

    return OptimizationConfig(
        tuple(objectives),
        tuple(map(limit, config.outcome_constraints)),
        tuple(map(limit, getattr(config, "objective_thresholds", ()))),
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
    columns = [*(rows[name].tolist() for name in names), steps, rows["metric_name"].tolist()]
    for trial, arm, *reading in zip(*columns, strict=True):
        readings[trial, arm].append(Reading(*reading))
    return readings
