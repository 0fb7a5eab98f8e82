"""Ax's own calls name what `recommend` names, and nothing that is forbidden."""

import pandas as pd
import pytest
from ax.adapter.cross_validation import cross_validate
from ax.analysis.plotly.objective_p_feasible_frontier import ObjectivePFeasibleFrontierPlot
from ax.api.configs import ChoiceParameterConfig, DerivedParameterConfig
from ax.exceptions.core import AxWarning, DataRequiredError, UnsupportedError

from ax_priorbo import load, recommend, save
from tests.studies import PARAMETERS, attach, attach_random, heated, new_client, report, run

RULE = {"parameter_constraints": ["x * y >= 1"]}
FORBIDDEN, ALLOWED = (0.0, 0.0), [(1.0, 2.0), (0.5, 10.0), (1.5, 15.0)]
LISTED = {"candidates": pd.DataFrame(ALLOWED, columns=["x", "y"])}


def with_trials(points, plant=lambda x, y: x + y, **options):
    client = new_client(**options)
    for x, y in points:
        result = plant(x, y)
        named = result if isinstance(result, dict) else {"cost": result}
        client.complete_trial(client.attach_trial({"x": x, "y": y}), named)
    return client


def best(client):
    found = client.get_best_parameterization()[0]
    assert found == recommend(client).parameters
    return found["x"], found["y"]


def front(client, **options):
    return {(p["x"], p["y"]) for p, *_ in client.get_pareto_frontier(**options)}


def both(x, y):
    return {"cost": x, "wear": y, "heat": 5.0 * (y == 10)}


@pytest.mark.parametrize(("options", "count"), [(RULE, 3), (LISTED, 1)])
def test_the_best_of_few_trials_is_allowed(options, count, tmp_path):
    client = with_trials([FORBIDDEN, *ALLOWED[:count]], **options)
    assert best(client) == ALLOWED[0]
    save(client, tmp_path / "study.json")
    assert best(load(tmp_path / "study.json")) == ALLOWED[0]


def test_one_trial_is_the_best():
    assert best(with_trials(ALLOWED[:1])) == ALLOWED[0]


def test_a_lucky_run_does_not_win_and_cross_validation_keeps_its_data():
    costs = iter([-1.0, 4.0, 4.0, 4.0, 1.0, 1.1, 0.9, 1.0])
    client = with_trials(4 * ALLOWED[:1] + 4 * ALLOWED[2:], lambda x, y: next(costs))
    assert best(client) == ALLOWED[2]
    assert len(cross_validate(client._generation_strategy.adapter)) == 8


def test_neither_a_bound_nor_a_baseline_outside_the_space_wins():
    client = with_trials(ALLOWED[1:])
    report(client, client.attach_baseline({"x": -3.0, "y": 0.0}), -3.0)
    attach(client, *ALLOWED[0], (0.0, float("inf")))
    assert best(client) == ALLOWED[1]


def test_a_limit_on_a_formula_holds():
    client = with_trials(
        ALLOWED,
        lambda x, y: {"cost": (y, 0.0), "heat": (x, 0.0)},
        limits=["twice <= 1.5"],
        formulas={"twice": "2 * heat"},
    )
    assert best(client) == ALLOWED[1]


def test_without_an_allowed_setting_there_is_no_best_and_no_front():
    with pytest.raises(DataRequiredError, match="nothing to recommend"):
        with_trials([FORBIDDEN], **RULE).get_best_parameterization()
    with pytest.raises(DataRequiredError, match="likely to meet"):
        with_trials(ALLOWED, heated, limits=["heat <= -9"]).get_best_parameterization()
    with pytest.raises(DataRequiredError, match="parameter constraints"):
        front(with_trials([FORBIDDEN], both, objective="-cost, -wear", **RULE))


def test_a_context_is_warned_of():
    client = with_trials([FORBIDDEN, *ALLOWED], context=["y"], **RULE)
    with pytest.warns(AxWarning, match=r"different \['y'].*recommend"):
        assert client.get_best_parameterization()[0] == {"x": 1.0, "y": 2.0}


@pytest.mark.parametrize(
    ("options", "thresholds"), [(RULE, None), (LISTED, ["cost <= 2", "wear <= 20"])]
)
def test_a_forbidden_setting_neither_joins_nor_hides_the_front(options, thresholds):
    client = with_trials(
        [FORBIDDEN, *ALLOWED], both, objective="-cost, -wear", limits=thresholds, **options
    )
    assert front(client) == front(client, use_model_predictions=False) == {*ALLOWED[:2]}


def test_the_front_meets_the_limits():
    client = with_trials(ALLOWED, both, objective="-cost, -wear", limits=["heat <= 3"])
    assert front(client) == front(client, use_model_predictions=False) == {ALLOWED[0]}


def test_the_front_omits_the_near_duplicates_that_recommend_omits():
    client = with_trials(
        [*ALLOWED[:2], (0.99, 2.1)],
        lambda x, y: {"cost": (x, 0.0), "wear": (y, 0.0)},
        objective="-cost, -wear",
        tolerance={"cost": 0.1, "wear": 1.0},
    )
    listed = {(each.parameters["x"], each.parameters["y"]) for each in recommend(client).settings}
    assert len(listed) == 2
    assert front(client) == listed


def test_a_missing_threshold_is_warned_of():
    client = with_trials(ALLOWED, both, objective="-cost, -wear", limits=["cost <= 2"])
    with pytest.warns(AxWarning, match="only some objectives"):
        assert not front(client)


def test_the_plot_of_gain_against_risk_has_allowed_settings_and_runs_none():
    client = attach_random(new_client(limits=["heat <= 3"], **RULE), 8, heated)
    plot = ObjectivePFeasibleFrontierPlot(num_points_to_generate=4)
    (card,) = client.compute_analyses([plot], display=False)
    drawn = card.df[card.df["arm_name"].str.startswith("frontier")]
    assert 2 <= len(drawn) <= 4
    assert drawn["p_feasible_mean"].min() < 0.1 < 0.9 < drawn["p_feasible_mean"].max()
    assert all(arm.parameters["x"] * arm.parameters["y"] >= 1 for arm in plot.additional_arms)
    assert len(client._experiment.trials) == 8
    with pytest.raises(UnsupportedError, match="only predicts"):
        client._generation_strategy.adapter.gen(1)


def test_derived_beside_dependent_parameters_leave_ax_without_a_model(tmp_path):
    switch = ChoiceParameterConfig("k", ["a", "b"], "str", False, {"a": ["y", "sum"], "b": []})
    client = new_client(
        parameters=[switch, *PARAMETERS, DerivedParameterConfig("sum", "x + y", "float")]
    )
    for setting in run(client, 2, lambda x, **_: x):
        assert ("sum" in setting) == (setting["k"] == "a")
    assert recommend(client).tested
    client.save_to_json_file(str(tmp_path / "study.json"))
    with pytest.raises(UnsupportedError, match=r"'sum' beside dependent.*recommend"):
        client.get_best_parameterization()
