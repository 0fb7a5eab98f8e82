from itertools import product

import numpy as np
import pandas as pd
import pytest
from ax import ChoiceParameterConfig, RangeParameterConfig
from ax.exceptions.core import (
    DataRequiredError,
    SearchSpaceExhausted,
    UnsupportedError,
    UserInputError,
)

from ax_priorbo import Simulation, load, prior_strategy, recommend, revise, save
from ax_priorbo.analysis import SchedulePlot
from tests.studies import new_client, report, suggest

SPACE = [RangeParameterConfig(name, (0, 1), "float") for name in ("a", "b", "sun")]
SUNS = np.random.default_rng(0).random(40).round(3).tolist()


def cost(a, b, sun):
    """Lowest where a = 0.2 + 0.6 sun and b = 0.5. The sun matters more than the setting."""
    return 4 * (a - 0.2 - 0.6 * sun) ** 2 + 4 * (b - 0.5) ** 2 - 3 * sun


def short(setting):
    return cost(**setting) + 3 * setting["sun"]


def rows(count=200):
    return pd.DataFrame(np.random.default_rng(0).random((count, 3)), columns=["a", "b", "sun"])


@pytest.fixture(scope="module")
def shifted():
    frame = rows()
    return Simulation(frame.assign(cost=cost(frame.a - 0.1, frame.b, frame.sun)))


def follow(client, suns, plant=cost):
    tried = []
    for sun in suns:
        ((index, setting),) = client.get_next_trials(1, fixed_parameters={"sun": sun}).items()
        report(client, index, plant(**setting))
        tried.append(setting)
    assert [setting["sun"] for setting in tried] == list(suns)
    return tried


@pytest.fixture(scope="module")
def tuned(shifted):
    client = new_client([shifted], parameters=SPACE, context=["sun"])
    return client, follow(client, SUNS[:10])


def test_each_trial_aims_at_the_best_setting_for_its_own_sun(tuned):
    assert max(map(short, tuned[1][5:])) < 0.1  # random settings are 0.8 short


@pytest.mark.parametrize("method", ["plain", "kgcp", "sko"])
def test_results_from_a_better_sun_are_not_the_ones_to_beat(method):
    client = new_client(parameters=SPACE, method=method)
    for setting in rows(30).to_dict("records"):
        report(client, client.attach_trial(setting), cost(**setting))
    assert short(follow(client, [0.15])[0]) < 0.2


def test_fixed_values_that_change_get_the_right_incumbent_too(shifted):
    client = new_client([shifted], parameters=SPACE)
    assert np.mean([*map(short, follow(client, SUNS[:10])[5:])]) < 0.1


@pytest.mark.parametrize("sun", [0.1, 0.9])
def test_the_recommendation_is_for_the_given_sun(tuned, sun):
    pick = recommend(tuned[0], at={"sun": sun})
    assert pick.parameters == pytest.approx({"a": 0.2 + 0.6 * sun, "b": 0.5, "sun": sun}, abs=0.06)
    assert pick.mean == pytest.approx(cost(**pick.parameters), abs=0.05)
    assert 0 < np.ptp(pick.interval) < 0.3
    assert (pick.runs, pick.tested, pick.bonferroni) == (0, False, None)


def test_the_schedule_shows_the_best_setting_over_the_tested_suns(tuned):
    (card,) = tuned[0].compute_analyses([SchedulePlot()], display=False)
    suns = card.df["sun"].to_numpy()
    assert suns[[0, -1]] == pytest.approx([min(SUNS[:10]), max(SUNS[:10])])
    assert card.df["a"].to_numpy() == pytest.approx(0.2 + 0.6 * suns, abs=0.08)
    assert card.df["a"][2] == recommend(tuned[0], at={"sun": suns[2]}).parameters["a"]
    runs = next(trace for trace in card.get_figure().data if trace.name == "runs")
    assert len(runs.text) == 10


def test_the_confidence_is_low_where_nothing_was_tried():
    client = new_client(parameters=SPACE, context=["sun"], tolerance=0.1)
    rng = np.random.default_rng(0)
    for a, b, sun in rows(25).to_numpy().tolist():
        setting = {"a": a, "b": b, "sun": sun / 5}
        report(client, client.attach_trial(setting), (cost(**setting) + rng.normal(0, 0.05), 0.05))
    near, far = (recommend(client, at={"sun": sun}) for sun in (0.1, 1.0))
    assert near.confidence > 0.8
    assert far.confidence < 0.5
    assert np.ptp(far.interval) > 3 * np.ptp(near.interval)


@pytest.mark.slow
def test_a_table_without_the_context_serves_and_is_no_cause_for_a_warning():
    frame = rows().drop(columns="sun")
    blind = Simulation(frame.assign(cost=cost(frame.a, frame.b, 0.5)))
    client = new_client([blind], parameters=SPACE, context=["sun"])
    assert follow(client, SUNS[:12])[0] == pytest.approx({"a": 0.5, "b": 0.5, "sun": SUNS[0]}, 0.1)
    assert all(short(recommend(client, at={"sun": sun}).parameters) < 0.05 for sun in (0.15, 0.85))


def test_another_sun_does_not_make_the_centre_a_new_initial_trial():
    tried = follow(new_client(parameters=SPACE, context=["sun"]), [0.1, 0.9, 0.5, 0.3])
    assert len({(round(s["a"], 1), round(s["b"], 1)) for s in tried}) == 4


@pytest.mark.slow
def test_safety_holds_in_each_context():
    def hot(a, b, sun):
        return {"cost": (b - 0.5) ** 2 - a, "heat": a + sun}

    frame = rows()
    model = Simulation(frame.assign(**hot(frame.a, frame.b, 0.9 * frame.sun)))
    options = {"limits": ["heat <= 1.3"], "safety": 0.95, "context": ["sun"]}
    client = new_client([model], parameters=SPACE, **options)
    tried = follow(client, SUNS[:10], hot)
    assert max(hot(**setting)["heat"] for setting in tried) <= 1.3
    weak, strong = (recommend(client, at={"sun": sun}).parameters for sun in (0.1, 0.9))
    assert weak["a"] > 0.8
    assert 0.15 < strong["a"] <= 0.4


def test_no_setting_is_called_safe_in_conditions_far_from_all_results():
    client = new_client(parameters=SPACE, limits=["heat <= 1"], safety=0.95, context=["sun"])
    report(client, client.attach_trial({"a": 0.1, "b": 0.1, "sun": 0.0}), {"cost": 1, "heat": 0.5})
    with pytest.raises(SearchSpaceExhausted, match=r"at this value of \['sun'\]"):
        suggest(client, fixed_parameters={"sun": 1.0})


def test_a_batch_in_one_context_has_distinct_settings(shifted):
    client = new_client([shifted], parameters=SPACE, context=["sun"])
    follow(client, SUNS[:3])
    batch = pd.DataFrame(client.get_next_trials(3, fixed_parameters={"sun": 0.4}).values())
    assert (batch.sun == 0.4).all()
    assert len(batch.round(3).drop_duplicates()) == 3


def test_a_context_of_labels_in_a_small_space_never_runs_out():
    def mode_cost(a, sun):
        return float((a - (1 if sun == "dim" else 3)) ** 2 - 20 * (sun == "bright"))

    labels = ChoiceParameterConfig("sun", ["dim", "bright"], "str", is_ordered=False)
    client = new_client(
        parameters=[RangeParameterConfig("a", (1, 3), "int"), labels], context=["sun"]
    )
    tried = follow(client, ["dim", "bright"] * 5, mode_cost)
    assert [setting["a"] for setting in tried[-2:]] == [1, 3]
    pick = recommend(client, at={"sun": "dim"})
    assert (pick.parameters["a"], pick.tested) == (1, True)


def test_candidates_and_rules_hold_in_any_context(shifted):
    listed = pd.DataFrame(product([0.2, 0.5, 0.8], [0.1, 0.5]), columns=["a", "b"])
    options = {"candidates": listed, "parameter_constraints": ["a * sun <= 0.5"]}
    client = new_client([shifted], parameters=SPACE, context=["sun"], **options)
    tried = [*follow(client, SUNS[:8]), recommend(client, at={"sun": 0.95}).parameters]
    assert all(s["a"] in (0.2, 0.5, 0.8) and s["a"] * s["sun"] <= 0.5 for s in tried)
    assert tried[-1] == {"a": 0.5, "b": 0.5, "sun": 0.95}


def test_several_objectives_are_improved_in_the_given_context():
    def two(a, b, sun):
        return {"cost": cost(a, b, sun), "wear": a - 3 * sun}

    client = new_client(parameters=SPACE, objective="-cost, -wear", context=["sun"])
    for setting in rows(20).to_dict("records"):
        report(client, client.attach_trial(setting), two(**setting))
    (setting,) = follow(client, [0.05], two)
    assert setting["a"] < 0.3
    assert setting["b"] == pytest.approx(0.5, abs=0.2)


@pytest.mark.slow
def test_all_four_options_survive_saving(shifted, tmp_path):
    options = {"drift": True, "max_step": {"a": 0.1}, "parameter_constraints": ["a * b <= 0.2"]}
    client = new_client([shifted], parameters=SPACE, context=["sun"], **options)
    follow(client, SUNS[:4])
    save(client, tmp_path / "study.json")
    loaded = load(tmp_path / "study.json")
    plants = [c._generation_strategy.current_node.options.plant for c in (client, loaded)]
    assert plants[0] == plants[1]
    assert follow(loaded, [0.9]) == [pytest.approx(follow(client, [0.9])[0])]


def test_a_context_can_be_declared_later(tuned, shifted):
    client = new_client([shifted], parameters=SPACE)
    for setting in tuned[1]:
        report(client, client.attach_trial(setting), cost(**setting))
    assert short(recommend(client, at={"sun": 0.3}).parameters) < 0.05
    revise(client, context=["sun"])
    assert recommend(client, at={"sun": 0.3}) == recommend(tuned[0], at={"sun": 0.3})


def test_what_is_missing_is_named(tuned):
    with pytest.raises(UserInputError, match=r"recommend\(client, at=\{'sun': \.\.\.\}\)"):
        recommend(tuned[0])
    with pytest.raises(UserInputError, match=r"fixed_parameters=\{'sun': \.\.\.\}"):
        suggest(tuned[0])
    with pytest.raises(UserInputError, match="Cannot fix 'sun' at 2"):
        recommend(tuned[0], at={"sun": 2})
    with pytest.raises(UserInputError, match="by name"):
        recommend(tuned[0], at=0.7)
    with pytest.raises(DataRequiredError, match="nothing to recommend"):
        recommend(new_client(parameters=SPACE, context=["sun"]), at={"sun": 0.5})
    with pytest.raises(UserInputError, match=r"names \['moon'\]"):
        suggest(new_client(parameters=SPACE, context=["moon"]))
    with pytest.raises(UserInputError, match="Leave one to be tuned"):
        suggest(new_client(parameters=SPACE, context=["a", "b", "sun"]))
    with pytest.raises(UserInputError, match="list of texts"):
        prior_strategy(context="sun")


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"confidence": 0.9}, "confidence"),
        ({"replication": "ocba"}, "ocba"),
        ({"method": "spo"}, "doubling"),
        ({"method": "ensemble"}, "ensemble"),
    ],
)
def test_what_cannot_combine_is_refused_by_name(options, name):
    with pytest.raises(UnsupportedError, match=f"`context` cannot be combined with .*{name}"):
        prior_strategy(context=["sun"], **options)
