import json

import numpy as np
import pandas as pd
import pytest
from ax import RangeParameterConfig
from ax.exceptions.core import DataRequiredError, OptimizationComplete, UserInputError

from ax_priorbo import Front, Replication, Simulation, load, recommend, revise, save, trust
from ax_priorbo.analysis import FrontPlot
from tests.studies import arms, attach, finish, new_client, phases, record, run, suggest, table

TWO, TOLERANCE = "-error, -effort", {"error": 0.3, "effort": 0.3}
# The front runs along y = 0, from x = -1 to x = 1.
ON_FRONT, BEHIND = [(-1.0, 0.0), (0.0, 0.0), (1.0, 0.0)], [(0.0, 15.0), (-1.8, 8.0), (1.8, 8.0)]


def axis(x, y):
    return {"error": (x - 1) ** 2 + y / 5, "effort": (x + 1) ** 2 + y / 5}


def noisy_axis(deviation):
    rng = np.random.default_rng(0)
    return lambda x, y: {name: rng.normal(value, deviation) for name, value in axis(x, y).items()}


def tried(plant=axis, settings=(*ON_FRONT, *BEHIND), objective=TWO, **options):
    client = new_client(objective=objective, **options)
    for x, y in settings:
        attach(client, x, y, plant(x, y))
    return client


def listed(front):
    return [(each.parameters["x"], each.parameters["y"]) for each in front.settings]


def test_the_front_has_its_settings_in_order_with_their_figures_and_the_baselines():
    client = tried(limits=["effort <= 5"], tolerance={"error": 0.2})
    client.complete_trial(client.attach_baseline({"x": 0.0, "y": 10.0}), axis(0.0, 10.0))
    front = recommend(client)
    assert isinstance(front, Front)
    assert listed(front) == ON_FRONT[::-1]
    assert front.confidence > 0.8
    assert front.tolerance["error"] == 0.2 != front.tolerance["effort"] > 0
    middle = front.settings[1]
    assert middle.mean == pytest.approx({"error": 1, "effort": 1}, abs=0.2)
    assert middle.improvement == pytest.approx({"error": 2, "effort": 2}, abs=0.3)
    assert 0 < middle.improvement_interval["effort"][0] < 2
    assert [(c.expression, c.bound, c.chance) for c in middle.constraints] == [
        ("effort <= 5", 5, 1)
    ]
    row = front.to_frame().iloc[1]
    assert (row["x"], row["runs"], row["chance"], row["effort <= 5"]) == (0, 1, middle.chance, 1)
    assert row["error_low"] < row["error"] < row["error_high"]

    card = FrontPlot().compute(generation_strategy=client._generation_strategy)
    rows = card.df.query("objective == 'error'")
    assert rows.query("recommended")["chance"].tolist() == [e.chance for e in front.settings]
    assert rows.query("baseline")["label"].tolist() == ["run 7"]
    assert {"the front", "baseline", "limit"} <= {trace.name for trace in card.get_figure().data}


@pytest.mark.filterwarnings("ignore:Trial 1 lacks")
def test_thresholds_limits_rules_formulas_and_missing_results_each_rule_a_setting_out():
    def plant(x, y):
        metrics = axis(x, y) | {"heat": 10.0 * (x == 0.5)}
        return {"error": metrics["error"]} if x == -0.5 else metrics

    settings = [(x, 0.0) for x in (-1.0, -0.5, 0.0, 0.25, 0.5, 1.0)]
    options = {"formulas": {"ease": "-2 * effort"}, "limits": ["error <= 3", "heat <= 5"]}
    client = tried(plant, settings, "ease, -error", parameter_constraints=["x <= 0.9"], **options)
    front = recommend(client)
    assert listed(front) == [(0.0, 0.0), (0.25, 0.0)]
    assert front.settings[0].mean["ease"] == pytest.approx(-2, abs=0.3)


def test_it_says_what_is_lacking():
    with pytest.raises(DataRequiredError, match="a value for 'error' and 'effort'"):
        recommend(tried(lambda x, y: {"error": x}))
    with pytest.raises(DataRequiredError, match=r"No tested setting is likely to meet.*effort"):
        recommend(tried(limits=["effort <= -9"]))


def test_a_name_that_is_taken_hides_no_column():
    client = tried(lambda x, y: {"chance": x, "runs": -x}, ON_FRONT, "chance, runs")
    frame = recommend(client).to_frame()
    assert frame["chance"].tolist() == pytest.approx([1, 0, -1], abs=0.2)
    assert frame["runs_"].tolist() == [1, 1, 1]


def test_a_noisy_study_replicates_the_doubtful_settings_until_it_is_sure(tmp_path):
    settings, plant = [*ON_FRONT, (0.0, 3.0), (0.0, 20.0)], noisy_axis(0.3)
    candidates = pd.DataFrame(settings, columns=["x", "y"])
    client = tried(plant, settings, confidence=0.9, tolerance=TOLERANCE, candidates=candidates)
    run(client, 1, plant)
    save(client, tmp_path / "study.json")
    assert "within 0.3 in error and 0.3 in effort" in (end := finish(client, plant, batch=3))
    assert end.startswith("Identification is complete")
    front = recommend(client)
    assert front.confidence >= 0.9
    assert listed(front) == ON_FRONT[::-1]
    assert min(each.runs for each in front.settings) >= 2
    assert arms(client).count("4_0") == 1
    assert suggest(load(tmp_path / "study.json")) == client._experiment.trials[6].arm.parameters


def test_a_search_notes_a_gain_for_each_objective_and_ends_once_none_matters():
    line = [RangeParameterConfig("x", (-2.0, 2.0), "float")]
    options = {"confidence": 0.8, "tolerance": dict.fromkeys(TOLERANCE, 5.0), "initial_trials": 2}
    client = new_client(objective=TWO, parameters=line, **options)
    with pytest.raises(OptimizationComplete, match="Identification is complete"):  # noqa: PT012
        for _ in range(20):
            ((index, setting),) = client.get_next_trials(1).items()
            client.complete_trial(index, {n: (v, 0.0) for n, v in axis(setting["x"], 0).items()})
    gains = np.array([record(client, index - back)["gain"] for back in range(5)])
    assert gains.shape == (5, 2)
    assert gains.max() < 5.0 / 4


def test_a_threshold_does_not_cost_an_objective_its_tables():
    def plant(x, y):
        return axis(x, y) | {"effort": axis(x, y)["effort"] + 1e3 * (y > 14)}

    sources = [Simulation(table(plant, rows=150))]
    client = tried(plant, simulations=sources, limits=["effort <= 6"])
    assert trust(client, metric="effort")["weight"].iloc[0] > 0.5


def test_fixed_replication_and_a_budget_serve_several_objectives():
    client = new_client(objective=TWO, replication=Replication("fixed", runs=2), budget=4)
    assert "budget of 4 trials is spent" in finish(client, noisy_axis(0.1))
    assert phases(client) == ["initial", "replicate"] * 2


def test_the_tolerance_is_by_name_and_is_revised_and_saved_as_such(tmp_path):
    client, path = tried(settings=ON_FRONT), tmp_path / "study.json"
    for tolerance, message in [
        (0.1, r"as in tolerance=\{'error': 0.1\}"),
        ({"eror": 0.1}, "Choose among the objectives"),
        ({"error": -1}, "tolerance of 'error' must be"),
    ]:
        with pytest.raises(UserInputError, match=message):
            revise(client, tolerance=tolerance)
    with pytest.raises(UserInputError, match="might never end"):
        revise(client, confidence=0.9, tolerance={"error": 0})
    revise(client, tolerance=TOLERANCE)
    save(client, path)
    assert recommend(load(path)).tolerance == TOLERANCE
    client.save_to_json_file(str(path))
    assert json.loads(path.read_text())["generation_strategy"]["nodes"][0]["version"] == 4
    revise(client, tolerance={})
    assert recommend(client).tolerance != TOLERANCE
    assert recommend(tried(objective="-error", tolerance={"error": 0.4})).tolerance == 0.4


def test_untested_and_at_add_the_models_own_trade_offs():
    settings = np.random.default_rng(0).uniform((-2, 2), (2, 20), (12, 2)).tolist()
    client = tried(settings=settings, limits=["error <= 7", "effort <= 7"], context=["y"])
    with pytest.raises(UserInputError, match="at="):
        recommend(client)
    front = recommend(client, at={"y": 10.0})
    assert {y for _, y in listed(front)} == {10}
    assert len(front.settings) >= 5
    for each in front.settings:
        assert each.mean == pytest.approx(axis(**each.parameters), abs=0.5)
    revise(client, context=[])
    front = recommend(client, untested=True)
    assert sum(y < 1 for _, y in listed(front)) >= 3


def test_under_drift_and_safety_it_lists_only_settings_that_are_that_sure_to_be_within():
    client = tried(limits=["effort <= 3"], safety=0.9, drift=True, replication="auto")
    assert all(each.constraints[0].chance >= 0.9 for each in recommend(client).settings)
