"""One quick study with a rule or without it, and the table that compares the two."""

import math
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

from ax_priorbo.engine.errors import ResultsNeededError, StudyCompleteError
from ax_priorbo.engine.options import Options
from ax_priorbo.engine.recommendation import recommendation
from benchmarks.ablation import problems
from benchmarks.ablation.rules import RULES
from benchmarks.controllers.run import judged
from benchmarks.measures import interval, resamples
from benchmarks.report import markdown
from benchmarks.runner import Run
from benchmarks.tuner import EngineTuner

ALL_RULES = "all-rules"
_OWN_SEEDS = 1000  # from here on, so that no other suite has judged a rule's seeds
_NO_PICK = 1000.0  # percent; for a pick that fails or breaks the limit, and for none


@dataclass(frozen=True)
class Ablation(Run):
    """Its method names the rule that is switched off. It has one row."""

    def execute(self, data: Path | None = None) -> pd.DataFrame:
        """Return the pick's distance from the optimum, and the share of bad trials, in percent."""
        with ExitStack() as stack:
            for name, value in (
                {} if self.method == ALL_RULES else RULES[self.method].without
            ).items():
                stack.enter_context(patch(f"ax_priorbo.{name}", value))
            seed = _OWN_SEEDS + self.seed
            return pd.DataFrame([_studied(problems.make(self.problem, seed, data), seed)])


def runs(seeds: int) -> list[Run]:
    """Return every problem with all rules, and without each that can act on it."""
    return [
        Ablation(problem, method, seed, 1)
        for group, names in problems.GROUPS.items()
        for problem in names
        for method in (ALL_RULES, *(name for name in RULES if group in RULES[name].groups))
        for seed in range(seeds * (2 if problem.startswith("bowl") else 1))
    ]


def _studied(quick: problems.Quick, seed: int) -> dict[str, float]:
    case, problem, rng = quick.case, quick.case.problem, np.random.default_rng([seed, 1])
    options = Options.checked(problem.simulations(), candidates=problem.candidates, **quick.options)
    tuner, trials, pick = EngineTuner(problem, options, seed), [], _NO_PICK
    with suppress(ResultsNeededError, StudyCompleteError):
        for trial in range(quick.trials):
            setting = problem.starts[trial] if trial < len(problem.starts) else tuner.suggest()
            outcome = case.outcome(quick.moved(setting, trial))
            seen = {m: value * rng.lognormal(0, case.noise[m]) for m, value in outcome.items()}
            tuner.observe(setting, quick.disturbed(seen.pop(problem.metric), trial, rng), **seen)
            trials.append(judged(problem, outcome))
    with suppress(ResultsNeededError):
        setting = quick.moved(recommendation(tuner.study()).parameters, len(trials))
        verdict = judged(problem, case.outcome(setting))
        pick = _NO_PICK if verdict["breach"] else float(np.clip(verdict["excess"], 0, _NO_PICK))
    bad = sum(trial["breach" if problem.limit else "bad"] for trial in trials)
    typical = np.mean([min(max(trial["excess"], 0), _NO_PICK) for trial in trials] or [math.nan])
    return {
        "short": len(trials) < quick.trials,
        "pick": pick,
        "mean": typical,
        "bad": 100 * bad / quick.trials,
    }


def summary(results: pd.DataFrame) -> str:
    """Return what switching off each rule does, paired by problem and seed."""
    logs = results.assign(pick=np.log1p(results["pick"]), mean=np.log1p(results["mean"]))
    by_run = logs.set_index(["method", "problem", "seed"]).astype(float).sort_index()
    rows = []
    for name in (name for name in RULES if name in by_run.index):
        changes = (by_run.loc[name] - by_run.loc[ALL_RULES]).dropna()
        ratios = [_shown(changes[column], is_log=True) for column in ("pick", "mean")]
        said = RULES[name].description, ", ".join(RULES[name].groups), str(len(changes))
        rows.append(
            [*said, *ratios, _shown(changes["bad"], is_log=False), f"{changes['short'].sum():+.0f}"]
        )
    header = ["without", "on", "studies", "pick's excess, ratio", "trials' excess, ratio"]
    return markdown([*header, "bad trials, points more", "cut short"], rows) + "\n"


def _shown(changes: pd.Series, *, is_log: bool) -> str:
    values = changes.to_numpy(float)
    figures = np.array([values.mean(), *interval(values[resamples(len(values))].mean(axis=1))])
    pattern = "{:.2f} ({:.2f} to {:.2f})" if is_log else "{:+.1f} ({:+.1f} to {:+.1f})"
    return pattern.format(*(np.exp(figures) if is_log else figures))
