import math

import numpy as np
import pandas as pd
import pytest

from ax_priorbo.plants import servo
from benchmarks.controllers import cases as controllers
from benchmarks.peers.listed import from_unit_cube
from benchmarks.simulators import cases, coverage, optima, peltier, summary
from benchmarks.simulators.methods import TUNERS
from benchmarks.simulators.run import Traced
from benchmarks.suites import SUITES

_NEEDS = {"motor": "gym_electric_motor", "heaters": "tclab", "quadrotor": "rotorpy"}


def case_of(name):
    pytest.importorskip("numba")
    pytest.importorskip(_NEEDS.get(name.partition("-")[0], "numba"))
    return cases.make(name)


def settings_of(case, count):
    points = np.random.default_rng(0).random((count, len(case.problem.names)))
    return [from_unit_cube(case.problem, point) for point in points.tolist()]


def at_truth(case, setting):
    return case.model.function(**setting, **{n: case.rig.truth[n] for n in case.model.constants})


@pytest.mark.parametrize(
    ("rig", "tolerance"),  # the heaters' model cannot know the draws of the sensors' noise
    [("servo", 1e-6), ("cartpole", 1e-6), ("motor", 1e-6), ("heaters", 0.03)],
)
def test_a_complete_model_at_the_true_constants_gives_the_real_cost(rig, tolerance):
    case = case_of(f"{rig}-complete")
    for setting in settings_of(case, 5):
        real, simulated = case.rig.real(setting), at_truth(case, setting)
        assert simulated[case.rig.metric] == pytest.approx(real[case.rig.metric], rel=tolerance)
        assert simulated["trace"].keys() == real["trace"].keys()
        assert simulated["trace"]["time"] == pytest.approx(real["trace"]["time"])


@pytest.mark.parametrize("rig", ["servo", "cartpole", "motor", "heaters", "quadrotor"])
def test_the_ranges_hold_the_truth_off_their_centres(rig):
    real = case_of(f"{rig}-missing").rig
    for kind, model in real.models.items():
        assert 3 <= len(model.constants) <= 6
        for name, (low, high) in model.constants.items() if kind != "useless" else ():
            assert 0.03 < abs((real.truth[name] - low) / (high - low) - 0.5) < 0.5


def test_the_compiled_servo_is_the_example_plant():
    case = case_of("servo-missing")
    values = servo.BASELINE | case.model.at()
    assert case.model.function(**values)["rms"] == pytest.approx(servo.model(**values)["rms"])


@pytest.mark.parametrize("rig", ["servo", "quadrotor"])
def test_a_recorded_optimum_is_what_the_plant_gives(rig):
    case, best = case_of(f"{rig}-missing"), optima.recorded(rig)
    result = case.rig.real(best)
    assert result[case.rig.metric] == pytest.approx(best[case.rig.metric], rel=1e-4)
    assert all(result[metric] <= most for metric, most in case.rig.specs.items())


def test_noisy_costs_are_those_of_the_controller_suites_and_a_crash_ends_the_trace():
    case, plant = case_of("cartpole-missing"), controllers.make("cartpole-bracket", 0, None)
    ours, theirs, crashes = np.random.default_rng(0), np.random.default_rng(0), []
    for setting in settings_of(case, 4):
        seen = case.rig.measure(setting, ours)
        assert seen["cost"] == plant.outcome(setting)["cost"] * theirs.lognormal(0, 0.02)
        crashes.append(seen["trace"]["time"][-1] < 5)
        assert crashes[-1] == case.rig.is_unstable(seen)
    assert {*crashes} == {True, False}


def test_least_squares_finds_the_optimum_of_a_complete_model_from_one_trace():
    case_of("cartpole-complete")
    rows = Traced("cartpole-complete", "least-squares", 0, 2).execute()
    assert rows["excess"][1] < 0.5 < rows["excess"][0]
    assert rows["calls"].between(2000, 4000).all()


def test_the_servo_starts_from_its_baseline_and_our_calls_are_counted():
    case_of("servo-missing")
    rows = Traced("servo-missing", "simulator-50", 0, 2).execute()
    assert rows["value"][0] == pytest.approx(4.34, abs=0.01)
    assert rows["suggested"].tolist() == [0, 1]
    assert 0 < rows["calls"][1] <= 50


def test_coverage_counts_constants_after_each_run():
    case_of("motor-complete")
    rows = coverage.Coverage("motor-complete", "fit", 0, 2).execute()
    assert rows["constants"].tolist() == [6, 6]
    assert "| all complete | 1 |" in coverage.summary(rows.assign(problem="motor-complete"))


def test_a_chamber_that_follows_the_model_is_ranked_after_one_run(tmp_path):
    constants, runs = peltier.MODEL.at(np.array([0.3, 0.3, 0.2, 0.2])), []
    for run, (p, i) in enumerate([(16, 2), (4, 0), (8, 0), (16, 0.1), (32, 0.5)]):
        trace = peltier.chamber(p, i, 0, **constants)["trace"]
        runs.append(pd.DataFrame(trace).assign(run=run, p=p, i=i, d=0, ambient_c=21))
    pd.concat(runs).to_csv(tmp_path / "peltier.csv")
    rows = peltier.Ranking("peltier", "fit", 0, 1).execute(tmp_path)
    assert rows["correlation_after"][0] == pytest.approx(1)


def study(problem, method, excess, breach=0, seconds=1.0):
    rows = pd.DataFrame({"evaluation": range(1, len(excess) + 1), "excess": excess})
    rows = rows.assign(problem=problem, method=method, seed=0, breach=breach, seconds=seconds)
    return rows.assign(value=1 + rows["excess"] / 100, suggested=1, bad=0, unstable=0, calls=9)


def test_the_summary_shares_runs_without_a_model_and_ignores_those_out_of_spec():
    results = [
        study("servo-missing", "simulator", [90, 0, 50] + [10] * 7, breach=[0, 1] + [0] * 8),
        study("servo-any", "stock-ax", [20] * 10, seconds=4.0),
    ]
    text = summary.studies(pd.concat(results, ignore_index=True))
    assert "| simulator | 1 | 2.00 | 1.00 |\n| stock-ax | 1 | 1.00 | 2.00 |" in text
    assert "| servo-missing | simulator | 1 x 10 | 1.50 | 1.10 |  | 0 | 10 |" in text
    assert "| servo-missing | 9 | 1.00 | 4.00 | 0.25 |" in text


@pytest.mark.parametrize("suite", ["simulators", "simulators-set-aside"])
def test_any_one_method_can_be_summarised_alone(suite):
    for method in {run.method for run in SUITES[suite].runs}:
        assert method in TUNERS
        runs = [run for run in SUITES[suite].runs if (run.method, run.seed) == (method, 0)]
        results = [study(run.problem, method, [math.pi] * run.evaluations) for run in runs]
        assert method in SUITES[suite].summary(pd.concat(results, ignore_index=True))
