import math

import numpy as np
import pandas as pd
import pytest
import torch
from botorch.test_functions import Hartmann, synthetic

from benchmarks import measures, problems, report, study_report, traffic, werth
from benchmarks.__main__ import main
from benchmarks.methods import tuner_for
from benchmarks.problems import functions
from benchmarks.problems import traffic as traffic_runs
from benchmarks.problems.hartmann import hartmann6
from benchmarks.runner import Run
from benchmarks.studies import Study
from benchmarks.suites import SUITES, Suite


def test_hartmann_agrees_with_botorch():
    X = np.random.default_rng(0).random((50, 6))
    np.testing.assert_allclose(hartmann6(X), Hartmann(6)(torch.tensor(X)), rtol=1e-5)
    problem = problems.make("hartmann-all", 0, None)
    assert hartmann6(np.array(problem.location)) == pytest.approx(problem.best, abs=1e-5)


def tidy(method, accuracies):
    rows = [
        {"seed": seed, "evaluation": step + 1, "accuracy": accuracy, "value": -accuracy}
        for seed, curve in enumerate(accuracies)
        for step, accuracy in enumerate(curve)
    ]
    return pd.DataFrame(rows).assign(problem="toy", method=method, distance=0.0)


def test_measures_on_curves_worked_by_hand():
    curves = measures.curves_of(tidy("a", [[0.2, 1.0, 1.0], [0.2, 0.4, 0.7]]))
    assert measures.evaluations_to(80).of(curves) == 3
    assert measures.evaluations_to(90).of(curves) == math.inf
    assert measures.own_evaluations_to(90).of(curves) == (2 + 4) / 2
    assert measures.regret_over(2, 3).of(curves) == pytest.approx(22.5)


def test_interval_of_a_mean_is_near_the_normal_one():
    values = np.random.default_rng(0).normal(0.5, 0.1, (200, 1))
    resampled = measures.accuracy_at(1).resampled(measures.curves_of(tidy("a", values)))
    margin = 1.96 * values.std() / 200**0.5
    expected = 100 * (values.mean() + np.array([-margin, margin]))
    assert measures.interval(resampled) == pytest.approx(expected, abs=0.1)


def test_comparisons_are_paired_by_seed():
    base = np.random.default_rng(0).uniform(0.1, 0.8, (10, 1))
    results = pd.concat([tidy("a", base + 0.1), tidy("b", base)])
    at_1 = [measures.accuracy_at(1)]
    text = report.summary(results, at_1, baselines=["b"], paired=at_1)
    assert "| toy | a | % at 1 | 10.0 |" in text


@pytest.mark.slow
def test_a_suite_runs_with_shared_starts_and_resumes(tmp_path, monkeypatch):
    runs = [Run("hartmann-useless", method, 0, 6) for method in ("plain", "stock-ax")]
    suite = Suite(
        runs=runs, summary=lambda r: report.summary(r, [measures.accuracy_at(6)], ["plain"])
    )
    monkeypatch.setitem(SUITES, "tiny", suite)
    kept = runs[0].path(tmp_path)
    kept.parent.mkdir(parents=True)
    runs[0].execute().to_csv(kept, index=False)
    written = kept.stat().st_mtime_ns
    main(["tiny", "--out", str(tmp_path), "--processes", "1"])
    values = pd.read_csv(tmp_path / "tiny.csv").pivot(index="evaluation", columns="method")["value"]
    assert (values["plain"] == values["stock-ax"]).tolist() == [True] * 5 + [False]
    assert kept.stat().st_mtime_ns == written
    assert (tmp_path / "tiny.png").read_bytes().startswith(b"\x89PNG")


def test_missing_public_data_is_explained(capsys):
    with pytest.raises(SystemExit):
        main(["measured"])
    error = capsys.readouterr().err
    assert "aryl_halides.csv and adaboost.csv. Name the folder with --data" in error


def test_functions_agree_with_botorch():
    x = np.random.default_rng(0).uniform(0, 5, (20, 2))
    for ours, theirs in [
        (functions.ackley, synthetic.Ackley()),
        (functions.branin, synthetic.Branin()),
        (functions.eggholder, synthetic.EggHolder()),
        (functions.griewank, synthetic.Griewank()),
        (functions.rastrigin, synthetic.Rastrigin()),
        (functions.rosenbrock, synthetic.Rosenbrock()),
    ]:
        np.testing.assert_allclose(ours(x), theirs(torch.tensor(x)), rtol=1e-6)
    assert functions.schwefel(np.full(2, 420.9687)) == pytest.approx(0, abs=1e-6)


def test_recorded_traffic_replays_runs_whose_mean_is_the_truth():
    problem, rng = problems.make("traffic-recorded", 0, None), np.random.default_rng(0)
    setting = problem.candidates.iloc[0].to_dict()
    runs = {problem.measure(setting, rng) for _ in range(100)}
    assert np.mean([mean for mean, _ in runs]) == pytest.approx(problem.evaluate(setting))
    assert traffic_runs.run(setting, 10_000) == pytest.approx(np.mean([*runs], axis=0), rel=0.3)


def test_traffic_regret_counts_from_the_best_pick():
    rows = {"method": ["auto", "auto", "thesis", "thesis"], "truth": [2.0, 2.2, 2.4, 2.4]}
    results = pd.DataFrame(rows).assign(seed=[0, 1, 0, 1], trials=30, settings=9, during=3)
    assert "| 0.400 (0.400 to 0.400) | 0.25 (0.00 to 0.50) |" in traffic.summary(results)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("method", werth.METHODS)
def test_werths_ego_improves_on_its_starts(method):
    starts, end = (werth.Ego("sphere-clean", method, 0, trials).execute() for trials in (10, 22))
    assert end["overall_luckiest"][0] < starts["overall_luckiest"][0] / 2


def test_a_study_reports_its_errors_and_its_calibration(tmp_path):
    runs = [Study("branin-uneven", "confident", seed, 12, every=6) for seed in range(2)]
    results = pd.concat(
        run.execute().assign(problem=run.problem, method=run.method, seed=run.seed) for run in runs
    ).reset_index(drop=True)
    assert results["ending"].notna().tolist() == [False, True] * 2
    assert (results["overall"] >= results["identification"]).all()
    assert (results["identification"] >= 0).all()
    results = results.assign(
        confidence=0.8, identification=[0, 0, 0, 2.0], tolerance=1.0, identification_luckiest=4.0
    )
    line = next(row for row in study_report.calibration(results).splitlines() if "all ends" in row)
    assert "| 0.800 | 0.500 (0.095 to 0.905) |" in line
    assert "| 1.000 (0.000 to 2.000) |" in study_report.errors(results)
    study_report.reliability_plot(results, tmp_path / "plot.png")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Method .* does not use simulations")
@pytest.mark.parametrize("method", ["auto", "pik-wmei-m", "ensemble", "spo-ocba"])
def test_the_engine_alone_suggests_what_it_does_through_a_client(method):
    problem, tried = problems.make("hartmann-useless", 0, None), {}
    for through_ax in (False, True):
        tuner, settings = tuner_for(method, problem, 3, through_ax=through_ax), problem.starts[:]
        for setting in problem.starts:
            tuner.observe(setting, problem.evaluate(setting))
        for _ in range(4):
            settings = [*settings, setting := tuner.suggest()]
            tuner.observe(setting, problem.evaluate(setting))
        tried[through_ax] = settings
    assert tried[False] == tried[True]
