from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import differential_evolution
from scipy.stats import spearmanr, ttest_rel

from ax_priorbo import Simulation
from benchmarks import league, problems
from benchmarks.methods import tuner_for
from benchmarks.peers.tables import cut, for_multi_task
from benchmarks.problems.mismatch import FAMILIES
from benchmarks.problems.problem import Problem, floats
from benchmarks.suites import SUITES


def toy(*tables):
    return Problem(
        parameters=floats(["x"], (0.0, 1.0)),
        metric="y",
        evaluate=lambda setting: setting["x"],
        simulations=lambda: [Simulation(t, name=str(i)) for i, t in enumerate(tables)],
        starts=[{"x": 0.5}],
        best=0.0,
        worst=1.0,
    )


def bowl_at(bottom, x=None):
    x = np.arange(21) / 20 if x is None else x
    return pd.DataFrame({"x": x, "y": (x - bottom) ** 2})


def walk(method, problem, count):
    tuner, tried = tuner_for(method, problem, 0), []
    tuner.observe(problem.starts[0], 0.5)
    for _ in range(count):
        tried.append(tuner.suggest()["x"])
        tuner.observe({"x": tried[-1]}, tried[-1])
    return tried


def test_the_baselines_follow_the_tables_and_skip_what_was_tried():
    problem = toy(bowl_at(0.21), bowl_at(0.5), bowl_at(0.21), bowl_at(0.9))
    assert walk("optima-first", problem, 2) == [0.2, 0.9]
    assert walk("mean-ranking", toy(bowl_at(0.51), bowl_at(0.52)), 3) == [0.55, 0.45, 0.6]
    other_rows = toy(bowl_at(0.31), bowl_at(0.31, np.arange(20) / 20 + 0.025))
    assert walk("mean-ranking", other_rows, 3) == pytest.approx([0.3, 0.325, 0.275])


def test_a_cut_table_keeps_its_best_rows():
    (table,) = cut(toy(bowl_at(0.21)), 6, seed=0)
    assert table["x"].tolist()[:2] == [0.2, 0.25]
    assert table["x"].nunique() == 6


def test_a_multi_task_peer_gets_the_four_tables_that_agree_with_the_starts():
    tables = [bowl_at(bottom) for bottom in (1.0, 0.0, 0.9, 0.1, 0.2, 0.3)]
    problem = replace(toy(*tables), starts=[{"x": x} for x in (0.1, 0.5, 0.9)])
    kept = for_multi_task(problem, seed=0)
    assert [(table["x"].iloc[0], len(table)) for table in kept] == [
        (x, 20) for x in (0, 0.1, 0.2, 0.3)
    ]


@pytest.mark.parametrize("family", FAMILIES)
def test_a_family_knows_its_optimum_and_its_tables_are_as_related_as_it_says(family):
    problem = problems.make(family, 0, None)

    def real(x):
        return problem.evaluate(dict(zip(problem.names, x, strict=True)))

    found = differential_evolution(
        real, [(0, 1)] * len(problem.names), maxiter=10, popsize=5, rng=0
    )
    assert problem.best - 1e-6 <= found.fun < problem.worst
    tables = [simulation.table[:200] for simulation in problem.simulations()]
    ties = [spearmanr([*map(real, t[problem.names].to_numpy())], t["y"])[0] for t in tables]
    assert (max(ties) > 0.5) == (family != "unrelated")


def test_the_league_ranks_by_regret_after_the_starts():
    levels = {"auto": [0.9, 0.8, 0.7], "rival": [0.5, 0.6, 0.8], "plain": [0.6, 0.7, 0.75]}
    rows = [
        {"problem": "toy", "method": method, "seed": seed, "accuracy": accuracy}
        for method, of_seeds in levels.items()
        for seed, level in enumerate(of_seeds)
        for accuracy in [-5.0] * 3 + [level] * league.SUGGESTIONS
    ]
    text = league.summary(pd.DataFrame(rows))
    low, high = ttest_rel(levels["rival"], levels["auto"]).confidence_interval()
    assert "| auto | 1.67 (1.67 to 1.67) | 20.0 |" in text
    assert f"| toy | 20.0 | 31.7 | 36.7 | -16.7 ({100 * low:.1f} to {100 * high:.1f}) |" in text


@pytest.mark.parametrize("method", ["auto", "rival"])
def test_one_method_alone_is_compared_with_none(method):
    run = {"problem": "toy", "method": method, "seed": 0, "accuracy": 0.75}
    assert "| toy | 25.0 |  |" in league.summary(pd.DataFrame([run] * league.SUGGESTIONS))


def test_every_problem_has_the_starts_that_the_league_expects():
    runs = {run.problem: run for run in SUITES["peers"].runs}
    for name in runs.keys() - {*problems.MEASURED, "heliostat"}:  # which need data, or are slow
        assert (
            len(problems.make(name, 0, None).starts) + league.SUGGESTIONS == runs[name].evaluations
        )
