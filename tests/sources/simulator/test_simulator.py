"""A `Simulator` in Ax's loop: what it buys, what it costs, and what it says when it cannot work."""

import math
import os
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from ax.exceptions.core import AxWarning, UserInputError

from ax_priorbo import SimulationPrior, Simulator, attach_trace, fitted_constants, recommend, trust
from tests.live import CONSTANTS, TIME, TRUTH, Counted, model, plant, run, simulator
from tests.studies import PARAMETERS, bowl, new_client, phases, record, suggest


def test_one_trace_leads_to_the_optimum_and_to_the_constants():
    client = new_client([simulator()])
    first, second = run(client, 2)
    assert bowl(**first) > 6
    assert bowl(**second) < 5.02
    assert trust(client).loc["lag", "weight"] > 0.9
    constants = fitted_constants(client).loc["lag"]
    assert constants["determined"].all()
    for name, truth in TRUTH.items():
        assert constants.loc[name, "low"] < truth < constants.loc[name, "high"]
        assert constants.loc[name, "estimate"] == pytest.approx(truth, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("metrics", [["cost", "heat"], ["cost"]])
def test_without_traces_the_metrics_are_fitted(metrics):
    client = new_client([simulator()])
    tried = run(client, 6, traces=False, metrics=metrics)
    assert min(bowl(**setting) for setting in tried) < 5.1
    assert fitted_constants(client).loc[("lag", "gain"), "estimate"] == pytest.approx(12, abs=1)


def test_without_constants_it_is_a_table_that_is_asked_anywhere():
    def needle(x, y):  # far too narrow for an emulator of the first rows
        return math.log(1e-4 + math.hypot(x - 0.5, (y - 12) / 5))

    client = new_client([Simulator(needle, calls=600)])
    for _ in range(3):
        ((index, setting),) = client.get_next_trials(1).items()
        client.complete_trial(index, {"cost": needle(**setting)})
    assert recommend(client).parameters == pytest.approx({"x": 0.5, "y": 12}, abs=0.08)
    with pytest.raises(UserInputError, match="constants"):
        fitted_constants(client)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Simulator 'lag'")
def test_a_useless_model_is_distrusted_beside_a_good_table(simulations):
    def useless(x, y, lag, gain):
        return {"cost": 10 + math.sin(3 * x * lag) + y / gain}

    client = new_client([simulator(useless, calls=100), simulations[0]])
    tried = run(client, 8, traces=False)
    assert min(bowl(**setting) for setting in tried) < 5.2
    assert trust(client)["weight"].idxmax() == "close"


@pytest.mark.filterwarnings("ignore:Simulator 'lag'")
def test_a_model_that_its_first_trace_refutes_leaves_the_start_to_the_initial_design():
    def unrelated(x, y, lag, gain):
        return {"cost": x + y, "trace": {"time": TIME, "speed": gain * np.sin(9 * TIME / lag)}}

    client = new_client([simulator(unrelated, calls=100)])
    assert run(client, 6)[1] == {"x": 0, "y": 10}
    assert phases(client) == ["initial"] * 5 + ["search"]


def test_a_fit_to_the_results_is_no_evidence_for_the_simulator():
    def flexible(x, y, a, b, c):  # it can pass through any three results
        return a + b * x + c * (y - 10) / 5

    constants = dict.fromkeys("abc", (-15.0, 15.0))
    client = new_client([Simulator(flexible, constants=constants, name="plane", calls=200)])
    for x, y in ((-1.0, 4.0), (0.5, 11.0), (1.5, 5.0)):
        client.complete_trial(client.attach_trial({"x": x, "y": y}), {"cost": bowl(x, y)})
    assert trust(client).loc["plane", "weight"] < 0.5


@pytest.mark.slow
@pytest.mark.parametrize("calls", [20, 50, 300])
@pytest.mark.filterwarnings("ignore:Simulator 'lag'")
def test_no_suggestion_makes_more_calls_than_allowed(calls):
    client = new_client([simulator(function := Counted(), calls=calls)], limits=["heat <= 3"])
    for _ in range(4):
        before = function.calls
        run(client, 1)
        assert 0 < function.calls - before <= calls


def test_looking_at_a_study_costs_no_second_fit_and_changes_nothing():
    shared = simulator(function := Counted())
    watched, plain = new_client([shared]), new_client([shared])
    run(watched, 2)
    trust(watched)
    before = function.calls
    recommend(watched), fitted_constants(watched), trust(watched)
    assert function.calls == before
    assert run(plain, 3)[-1] == suggest(watched)


@pytest.mark.filterwarnings("ignore:Simulator 'lag'")
def test_a_trial_that_is_withdrawn_leaves_the_fit_at_once():
    client = new_client([simulator()])
    run(client, 2, lambda **setting: model(**setting, lag=1.5, gain=6.0))  # the wrong machine
    run(client, 1)
    assert fitted_constants(client).loc[("lag", "gain"), "estimate"] < 10
    for index in (0, 1):
        client._experiment.trials[index].mark_stale(unsafe=True)
    assert dict(fitted_constants(client).loc["lag", "estimate"]) == pytest.approx(TRUTH, rel=0.05)


def test_an_executor_gives_the_same_study():
    with ThreadPoolExecutor(2) as threads:
        parallel = run(new_client([simulator(calls=60, executor=threads)]), 2)
    assert parallel == run(new_client([simulator(calls=60)]), 2)


@pytest.mark.parametrize("fault", [ZeroDivisionError, SystemExit, None])
@pytest.mark.filterwarnings("ignore:Simulator 'lag'. Some calls failed")
def test_calls_that_fail_cost_only_themselves(fault):
    def fragile(x, y, lag, gain):
        if x < -1 and fault:
            raise fault
        return {"cost": math.nan} if x < -1 else model(x, y, lag, gain)

    tried = run(new_client([simulator(fragile)]), 3)
    assert min(bowl(**setting) for setting in tried) < 5.1


def _deadly(x, y, lag, gain):
    if x < -1.7:
        os._exit(1)
    return model(x, y, lag, gain)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Simulator 'lag'. Some calls failed")
def test_a_call_that_kills_its_worker_does_not_end_the_study():
    with ProcessPoolExecutor(1) as pool, pytest.warns(UserWarning, match="takes no more calls"):
        tried = run(new_client([simulator(_deadly, calls=24, executor=pool)]), 2)
    assert len(tried) == 2


def test_a_function_that_always_fails_is_reported_at_once():
    function = Counted(lambda x, why, lag, gain: 0.0)
    with pytest.raises(UserInputError, match=r"Every call of simulator 'lag' failed.*'y'"):
        suggest(new_client([simulator(function)]))
    assert function.calls <= 16


def test_a_constant_without_effect_is_reported_before_any_trial():
    with pytest.warns(AxWarning, match="'gain' changed nothing"):
        suggest(new_client([simulator(lambda x, y, lag, gain: model(x, y, lag, 10.0))]))


def test_other_names_for_the_metrics_are_refused():
    client = new_client([simulator(lambda x, y, lag, gain: {"loss": x * lag + gain})])
    with pytest.raises(UserInputError, match=r"returns \['loss'\], but the study needs"):
        suggest(client)


def test_a_constant_may_not_be_a_parameter():
    with pytest.raises(UserInputError, match="as constants, but the study has them as parameters"):
        suggest(new_client([simulator(constants={"x": (0, 1)})]))


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"function": "model.py"}, "takes a function"),
        ({"constants": {"lag": 0.5}}, "gives each name a range"),
        ({"constants": {"lag": (2, 1)}}, "lower end first"),
        ({"constants": {"lag": (0, math.inf)}}, "finite range"),
        ({"constants": {"mass": (1, 2)}}, "must take the constants"),
        ({"calls": 5}, "at least 20"),
        ({"calls": 100.5}, "whole number"),
        ({"name": " "}, "not blank"),
        ({"executor": 4}, "Executor"),
    ],
)
def test_bad_arguments_are_refused_with_a_remedy(options, remedy):
    with pytest.raises((TypeError, ValueError), match=remedy):
        Simulator(**{"function": model, "constants": CONSTANTS, **options})


def test_only_the_fit_hands_over_a_recording():
    seen = set()

    def replaying(x, y, lag, gain, recorded):
        seen.add(None if recorded is None else tuple(recorded.columns))
        return model(x, y, lag, gain)

    run(new_client([simulator(replaying, calls=60)]), 2)
    assert seen == {None, ("time", "speed")}


def test_the_papers_methods_get_it_as_one_table():
    client = new_client(
        [simulator(function := Counted(), calls=60)], method="pik-ei", initial_trials=2
    )
    run(client, 3)
    assert function.calls == 60
    assert record(client, 2)["phase"] == "search"
    assert trust(client).loc["lag", "emulator_r2"] > 0.8


def test_a_prior_for_botorch_takes_only_tables():
    with pytest.raises(UserInputError, match="sweep"):
        SimulationPrior([simulator()], PARAMETERS, "cost", minimize=True)


def test_a_failed_trial_still_teaches_by_its_trace():
    client = new_client([simulator()])
    index = client.attach_trial({"x": -1.0, "y": 5.0})
    attach_trace(client, index, {k: v[:30] for k, v in plant(x=-1.0, y=5.0)["trace"].items()})
    client.mark_trial_failed(index)
    estimates = fitted_constants(client).loc["lag", "estimate"]
    assert estimates.to_dict() == pytest.approx(TRUTH, rel=0.02)
