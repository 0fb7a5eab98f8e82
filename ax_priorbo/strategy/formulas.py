"""A study's formulas: those of its strategy, and the experiment's `ExpressionDerivedMetric`s."""

import math
import re
import warnings
from collections.abc import Mapping

import pandas as pd
from ax.core import Data, Experiment, Metric
from ax.core.derived_metric import ExpressionDerivedMetric
from ax.exceptions.core import AxWarning

from ax_priorbo.arithmetic import quoted
from ax_priorbo.engine.errors import InvalidInputError
from ax_priorbo.engine.record.formulas import Formula, formulas_of
from ax_priorbo.engine.record.record import TrialRecord
from ax_priorbo.engine.record.trials import Status

FORMULA_KEY = "ax_priorbo_formula"
"""Among the properties of a metric that has taken the place of a derived one."""

ATTACHED_KEY = "ax_priorbo_formulas"  # in a trial's run metadata: which of its values are ours
_COLUMNS = ["trial_index", "arm_name", "metric_name", "metric_signature", "mean", "sem", "step"]


def text_of(metric: Metric) -> str | None:
    """Return a metric's formula in our notation, if it has one that holds trial by trial."""
    if not isinstance(metric, ExpressionDerivedMetric):
        return metric.properties.get(FORMULA_KEY)
    if metric.relativize_inputs:
        return None
    text = quoted(metric.expression_str, metric.input_metric_names)
    text = re.sub(r"\b(Abs|Max|Min)(?=\s*\()", lambda name: name[0].lower(), text)  # SymPy's
    return text.replace("^", "**")


def formulas_in(experiment: Experiment, own: Mapping[str, str]) -> dict[str, Formula]:
    """Return the formulas by name: the strategy's `own`, and those of the metrics in use."""
    config, metrics = experiment.optimization_config, experiment.metrics
    signatures, texts = {name: metric.signature for name, metric in metrics.items()}, dict(own)
    wanted = [*sorted(config.metric_names if config else ())]
    wanted += [name for f in formulas_of(own, {}).values() for name, _ in f.inputs]
    for name in wanted:  # which grows by the inputs of each derived metric
        if name in texts or name not in metrics:
            continue
        if (text := text_of(metrics[name])) is not None:
            try:
                formula = formulas_of(texts | {name: text}, {})[name]
            except InvalidInputError as error:
                _warn_of_ordinary(name, str(error))
            else:
                texts[name] = text
                wanted += [own for own, _ in formula.inputs]
        elif isinstance(metrics[name], ExpressionDerivedMetric):
            _warn_of_ordinary(name, "Its inputs are relative. Write it in their own units.")
    return formulas_of(texts, signatures)


def attach_derived(experiment: Experiment, record: TrialRecord) -> None:
    """Add the formulas' results to the experiment's data, for those of Ax's calls that read it.

    A value that the user reported stays as it is.
    """
    quantities = record.config.strict().quantities
    names = {name for q in quantities if q.formula for name in q.formula.uses}
    if not names or (frame := experiment.data.full_df).empty:
        return
    stored = {(t, arm, name): y for t, arm, name, y in frame[[*_COLUMNS[:3], "mean"]].to_numpy()}
    rows = []
    for trial in record.trials:
        own = experiment.trials[trial.index] if trial.status is Status.COMPLETED else None
        for name, last in {r.name: r for r in trial.readings if r.name in names}.items():
            if own is None or not math.isfinite(last.mean):
                continue
            old, ours = (
                stored.get((trial.index, trial.arm, name)),
                own.run_metadata.get(ATTACHED_KEY, []),
            )
            if old is None or (name in ours and old != last.mean):
                own.update_run_metadata({ATTACHED_KEY: sorted({*ours, name})})
                sem, step = (x if x < math.inf else math.nan for x in (last.sem, last.step))
                rows.append((trial.index, trial.arm, name, last.metric, last.mean, sem, step))
    if rows:
        new = pd.DataFrame(rows, columns=_COLUMNS)
        experiment.attach_data(Data(df=new if "step" in frame else new.drop(columns="step")))


def _warn_of_ordinary(name: str, why: str) -> None:
    message = f"The derived metric {name!r} is modelled by itself, not through its inputs. {why}"
    warnings.warn(message, AxWarning, stacklevel=2)
