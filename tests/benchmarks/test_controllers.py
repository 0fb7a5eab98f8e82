import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from ax_priorbo import Simulation
from ax_priorbo.engine.errors import SpaceExhaustedError
from ax_priorbo.engine.options import Options
from ax_priorbo.engine.record.trials import Status
from benchmarks import methods
from benchmarks.__main__ import main
from benchmarks.controllers import cases, figures, optima, plants, pools, public, summary
from benchmarks.controllers.plants.plant import Plant
from benchmarks.controllers.run import Tuning, judged
from benchmarks.problems.problem import Problem, floats
from benchmarks.runner import Run
from benchmarks.suites import SUITES
from benchmarks.tuner import EngineTuner

NEEDS = {"motor": "gym_electric_motor", "cheetah": "mujoco", "tclab": "tclab"}
LINE = Problem(
    parameters=floats(["x"], (0.0, 1.0)),
    metric="y",
    evaluate=lambda setting: setting["x"],
    simulations=list,
    starts=(),
    best=2.0,
    worst=10.0,
)


def slope(settings):
    return np.column_stack([1 + settings.sum(axis=1), -settings[:, 0]])


SLOPE = Plant(
    name="slope",
    bounds={"a": (0.0, 1.0), "b": (0.1, 10.0)},
    log=["b"],
    real=slope,
    bracket={},
    ideal=slope,
    limit=("low", -0.5),
    rows=5,
    pool=20,
    search=400,
)


@pytest.fixture
def data(tmp_path):
    rows = [
        {"task": task, "block_size_x": x, "tile": tile, "y": scale * (1 + abs(x - 4) + tile)}
        for task, scale in (("a", 1.0), ("b", 2.0), ("c", 3.0))
        for x in (1, 2, 4, 8)
        for tile in (0, 1)
    ]
    rows[0]["y"] = math.nan
    pd.DataFrame(rows).to_csv(tmp_path / "gpu_convolution.csv", index=False)
    return tmp_path


def trials(method, excess, problem="p-bracket", seed=0, breach=0):
    rows = pd.DataFrame({"excess": excess, "breach": breach})
    return rows.assign(problem=problem, method=method, seed=seed, bad=rows["excess"] > 200)


@pytest.mark.parametrize("name", plants.NAMES)
def test_the_recorded_optima_belong_to_the_plant_as_it_is(name):
    pytest.importorskip(NEEDS.get(name, "numpy"))
    plant = plants.load(name)
    free, limited = (optima.recorded(name, limited=flag) for flag in (False, True))
    assert limited[plant.limit[0]] <= plant.limit[1]
    assert min(free[plant.metric], limited[plant.metric]) > 0
    if name != "cheetah":  # whose gait magnifies another processor's rounding
        settings, outcomes = np.hsplit(np.array([[*limited.values()]]), [len(plant.bounds)])
        assert plant.real(settings) == pytest.approx(outcomes, rel=1e-6)


def test_the_search_finds_an_optimum_on_the_limit():
    found = optima.find(SLOPE)
    assert found["free"]["cost"] == pytest.approx(1.1, abs=0.01)
    assert found["limited"]["cost"] == pytest.approx(1.6, abs=0.01)


def test_a_pool_is_simulated_once(tmp_path, monkeypatch):
    monkeypatch.setenv(pools.CACHE_VARIABLE, str(tmp_path))
    counts = []

    def model(settings):
        counts.append(len(settings))
        return slope(settings)

    assert pools.pool(SLOPE, model).equals(pools.pool(SLOPE, model))
    assert counts.count(SLOPE.pool) == 1


def test_a_trial_is_judged_against_the_optimum():
    assert judged(LINE, {"y": 7.0}) == {"excess": 250, "bad": 1, "breach": 0}
    assert judged(replace(LINE, worst=3.0), {"y": math.nan}) == {
        "excess": 50,
        "bad": 1,
        "breach": 0,
    }
    maximised = replace(LINE, worst=0.0, limit=("z", 1.0))
    assert judged(maximised, {"y": 0.5, "z": 1.0}) == {"excess": 75, "bad": 1, "breach": 0}
    assert judged(maximised, {"y": 1.0, "z": 1.1}) == {"excess": 50, "bad": 0, "breach": 1}


def test_the_engine_hears_of_limits_and_failures():
    tuner = EngineTuner(replace(LINE, limit=("z", 1.0)), Options.checked(method="plain"), 0)
    tuner.observe({"x": 0.1}, 3.0, z=1.5)
    tuner.observe({"x": 0.2}, math.nan)
    assert [trial.status for trial in tuner._trials] == [Status.COMPLETED, Status.FAILED]
    assert tuner._config.limits[0].margin_in(tuner._trials[0].result()) == -0.5


def test_a_public_task_is_not_among_its_own_tables(data):
    problem = public.problem(data / "gpu_convolution.csv", 1)
    assert [simulation.name for simulation in problem.simulations()] == ["a", "c"]
    assert (problem.best, problem.worst, len(problem.candidates)) == (2, 12, 8)
    assert [parameter.scaling for parameter in problem.parameters] == ["log", None]
    with pytest.raises(ValueError, match="not a row"):
        problem.evaluate({"block_size_x": 3, "tile": 0})


@pytest.mark.parametrize(("method", "count"), [("optima-first", 4), ("mean-ranking", 8)])
def test_a_peer_runs_only_untried_rows(data, method, count):
    rows = Tuning("gpu_convolution", method, 0, count).execute(data)
    assert not rows.duplicated(["block_size_x", "tile"]).any()
    assert rows["excess"][0] == 0
    assert (rows["excess"][rows["y"].isna()] == 500).all()


def test_a_refusal_is_kept_with_its_reason(data, monkeypatch):
    class Refuses:
        def suggest(self):
            raise SpaceExhaustedError("Nothing is safe.")

    monkeypatch.setattr(methods, "tuner_for", lambda *_: Refuses())
    rows = Tuning("gpu_convolution", "auto", 0, 30).execute(data)
    assert str(rows["refusal"][0]) == "Nothing is safe."
    table = figures.of_runs(rows.assign(problem="p", method="auto", seed=0))
    assert "| p | auto | 1 |  | 1 | 0 | 1 |  |" in summary.limits(table)


def test_a_breach_is_never_the_best_trial():
    table = figures.of_runs(trials("auto", [-5.0] * 3 + [8.0] * 27, breach=[1] * 3 + [0] * 27))
    assert "| 1 | 10.0 | 0 | 0 | 0 | 8.0 |" in summary.limits(table)


def test_recorded_peers_join_the_summary(tmp_path, monkeypatch):
    monkeypatch.setattr(figures, "RECORDED", tmp_path / "peers.csv")
    peers = [trials("stock-ax", [300.0] * 10 + [100.0] * 10), trials("xopt", [1.0] * 10, "p-ideal")]
    figures.record(pd.concat([*peers, trials("auto", [0.0] * 20)]))
    assert "auto" not in figures.RECORDED.read_text()
    ours = trials("auto", [50.0] * 20, "p-ideal")
    text = summary.costs(figures.with_peers(ours, [Run("p-ideal", "auto", 0, 20)]))
    assert "| xopt | 1.00 |  |\n| auto | 2.00 | 0.25 |\n| stock-ax | 3.00 | 1.00 |" in text
    assert "| p-ideal | stock-ax | 1 x 20 | 300.0 | 300.0 | 100.0 | 50 | 1.00 | 40.0 |" in text
    assert "| p-ideal | 50.0 | 50.0 | 50.0 | 0 | 0.25 | 1.0 (`xopt`) |" in text


def test_what_is_set_aside_is_in_no_other_suite():
    for name, suite in SUITES.items():
        aside = {cases.system_of(run.problem) in cases.SET_ASIDE for run in suite.runs}
        assert aside == {name.endswith("set-aside")}


@pytest.mark.parametrize("option", ["--problems", "--methods"])
def test_a_misspelt_filter_is_explained(option, capsys):
    with pytest.raises(SystemExit):
        main(["controllers", option, "cartpol"])
    assert "is called cartpol. Choose from" in capsys.readouterr().err


@pytest.mark.parametrize(("method", "package"), [("xopt", "xopt"), ("zero-shot", "syne_tune")])
def test_a_peer_starts_where_a_maximised_table_is_best(method, package):
    pytest.importorskip(package)
    x = np.arange(21) / 20
    table = Simulation(pd.DataFrame({"x": x, "y": 2 - abs(x - 0.3)}))
    problem = replace(LINE, worst=0.0, simulations=lambda: [table])
    assert methods.tuner_for(method, problem, 0).suggest()["x"] == pytest.approx(0.3)
