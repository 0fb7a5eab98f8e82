"""A `Simulator` with each option of `prior_strategy`, and each kind of parameter."""

import numpy as np
import pandas as pd
import pytest
from ax import ChoiceParameterConfig, RangeParameterConfig

from ax_priorbo import fitted_constants, recommend, revise, trust
from tests.live import TRUTH, Counted, model, plant, run, simulator
from tests.studies import PARAMETERS, attach, bowl, heated, new_client, phases, suggest

LIMIT = ["heat <= 3"]  # within which the best cost is 6.78


def least(tried):
    return min(bowl(setting["x"], setting["y"]) for setting in tried)


@pytest.mark.slow
def test_a_limit_is_fitted_too_and_the_best_lies_on_it():
    client = new_client([simulator()], limits=LIMIT)
    run(client, 4)
    pick = heated(**recommend(client).parameters)
    assert pick["heat"] <= 3
    assert pick["cost"] < 6.95


@pytest.mark.slow
def test_what_it_gets_wrong_about_a_limit_is_learnt():
    def optimist(**values):
        result = model(**values)
        return result | {"heat": result["heat"] - 0.4}

    client = new_client([simulator(optimist)], limits=LIMIT)
    run(client, 6)
    pick = heated(**recommend(client).parameters)
    assert pick["heat"] <= 3
    assert pick["cost"] < 7.1


@pytest.mark.slow
@pytest.mark.parametrize("slope", [1.0, 0.7])
def test_safety_holds_even_if_a_model_with_perfect_traces_underrates_the_limit(slope):
    def cooler(**values):
        result = model(**values)
        return result | {"heat": slope * result["heat"]}

    tried = run(new_client([simulator(cooler)], limits=LIMIT, safety=0.95), 7)
    assert max(heated(**setting)["heat"] for setting in tried) <= 3
    assert least(tried) < 8.5


def test_a_batch_is_spread_out():
    client = new_client([simulator()])
    run(client, 1)
    batch = run(client, 1, batch=3)
    assert len({tuple(setting.values()) for setting in batch}) == 3
    assert least(batch) < 5.05


def test_only_candidates_are_run():
    rows = pd.DataFrame(
        np.random.default_rng(0).uniform((-2, 0), (2, 20), (40, 2)), columns=[*"xy"]
    )
    asked = set()

    def noting(x, y, lag, gain):
        asked.add((x, y))
        return model(x, y, lag, gain)

    tried = run(new_client([simulator(noting)], candidates=rows), 2)
    assert least(tried) == bowl(rows["x"], rows["y"]).min()
    assert asked <= {*rows.itertuples(index=False, name=None)}


@pytest.mark.parametrize(("rule", "best"), [("x * y <= 3", 5.32), ("x + y == 11", 5.42)])
def test_rules_hold(rule, best):
    tried = run(new_client([simulator()], parameter_constraints=[rule]), 3)
    assert pd.DataFrame(tried).eval(rule.replace("== 11", "- 11 < 1e-6")).all()
    assert least(tried) < best + 0.05


@pytest.mark.slow
def test_max_step_holds_within_the_calls():
    client = new_client([simulator(function := Counted())], max_step={"x": 0.3, "y": 2})
    attach(client, -1.0, 6.0, bowl(-1.0, 6.0))
    tried = [{"x": -1.0, "y": 6.0}]
    for _ in range(7):
        before = function.calls
        tried += run(client, 1)
        assert function.calls - before <= 300
    assert (pd.DataFrame(tried).diff().abs().max() <= [0.3 + 1e-9, 2 + 1e-9]).all()
    assert least(tried) < 5.1


def test_one_context_teaches_the_optimum_of_another():
    def sunlit(x, y, sun, lag=TRUTH["lag"], gain=TRUTH["gain"]):
        return model(x - sun, y, lag, gain)

    parameters = [*PARAMETERS, RangeParameterConfig("sun", (0.0, 1.0), "float")]
    client = new_client([simulator(sunlit)], parameters=parameters, context=["sun"])
    run(client, 3, sunlit, fixed_parameters={"sun": 0.0})
    pick = recommend(client, at={"sun": 1.0}).parameters
    assert pick["sun"] == 1
    assert sunlit(**pick)["cost"] < 5.3


@pytest.mark.slow
def test_under_drift_the_constants_follow_the_plant():
    client = new_client([simulator()], drift=True)
    run(client, 3)
    tried = run(client, 3, lambda x, y: model(x, y, lag=1.3, gain=12.0))
    assert fitted_constants(client).loc[("lag", "lag"), "estimate"] == pytest.approx(1.3, abs=0.1)
    assert min(model(**setting, lag=1.3, gain=12.0)["cost"] for setting in tried) < 5.2


def test_integers_and_categories_arrive_as_they_are_declared():
    def geared(x, y, gear, lag=TRUTH["lag"], gain=TRUTH["gain"]):
        assert type(y) is int
        result = model(x, y, lag, gain)
        return result | {"cost": result["cost"] + {"low": 1.0, "mid": 0.0, "top": 2.0}[gear]}

    parameters = [
        PARAMETERS[0],
        RangeParameterConfig("y", (0, 20), "int"),
        ChoiceParameterConfig("gear", ["low", "mid", "top"], "str", is_ordered=False),
    ]
    second = run(new_client([simulator(geared)], parameters=parameters), 2, geared)[-1]
    assert second == {"x": pytest.approx(0.5, abs=0.1), "y": 12, "gear": "mid"}


@pytest.mark.slow
def test_replication_reaches_a_confidence():
    rng = np.random.default_rng(0)

    def noisy(**setting):
        return (result := plant(**setting)) | {"cost": result["cost"] + rng.normal(0, 0.2)}

    client = new_client([simulator(calls=150)], replication="auto", budget=10, tolerance=0.2)
    run(client, 10, noisy)
    pick = recommend(client)
    assert {"replicate", "identify"} & {*phases(client)}
    assert pick.interval[0] < bowl(**pick.parameters) < min(pick.interval[1], 5.2)
    assert pick.confidence > 0.8


@pytest.mark.slow
def test_several_objectives():
    client = new_client([simulator(calls=150)], objective="-cost, -heat")
    results = pd.DataFrame([heated(**setting) for setting in run(client, 5)])
    assert results["cost"].min() < 7
    assert results["heat"].min() < 2.5


@pytest.mark.filterwarnings("ignore:Simulator 'mirrored'")
def test_it_can_join_a_running_study_beside_another(simulations):
    client = new_client(simulations[1:])
    run(client, 2)
    wrong = simulator(lambda x, y, lag, gain: model(-x, y, lag, gain), name="mirrored", calls=100)
    revise(client, add_simulations=[simulator(), wrong])
    assert least([suggest(client)]) < 5.1
    assert trust(client)["weight"].idxmax() == "lag"
