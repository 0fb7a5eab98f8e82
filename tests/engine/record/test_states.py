import math
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from ax import Client
from ax.core import Arm, Data, Metric, Objective, OptimizationConfig
from ax.exceptions.core import DataRequiredError

from ax_priorbo import prior_strategy, recommend, write_report
from ax_priorbo.analysis import ProgressPlot
from ax_priorbo.strategy.clients import node_of
from tests.studies import (
    PARAMETERS,
    attach,
    attach_random,
    bowl,
    heated,
    new_client,
    phases,
    record,
    run,
    suggest,
)

pytestmark = pytest.mark.filterwarnings("ignore:Trial .* far from all other")

ENDINGS = ["running", "early_stopped", "failed", "abandoned"]
HOT = {"x": -0.4, "y": 8.0}


def unfinished(client, setting, ending, readings):
    """Attach a trial with these `{progression: metrics}`, and leave it in that state."""
    index = client.attach_trial(setting)
    for progression, metrics in readings.items():
        client.attach_data(index, metrics, progression)
    if ending == "completed":
        client.complete_trial(index)
    elif ending != "running":
        getattr(client, f"mark_trial_{ending}")(index)
    return index


def safe_study(**options):
    client = new_client(limits=["heat <= 3"], safety=0.95, initial_trials=1, **options)
    for x, y in [(-1.5, 6.0), (-1.2, 9.0), (-1.0, 6.0), (-0.8, 8.0)]:
        attach(client, x, y, heated(x, y))
    return client


def modelled(client, index):
    known = node_of(client).study().record
    return {name: mean for name, (mean, _) in known.estimates[index].items()}


def distance(a, b):
    return math.hypot((a["x"] - b["x"]) / 4, (a["y"] - b["y"]) / 20)


@pytest.mark.parametrize("ending", [*ENDINGS, "completed"])
@pytest.mark.parametrize(
    "readings",
    [
        {None: {"cost": 1.0, "heat": 6.0}},
        {3: {"heat": 6.0}},
        {1: {"heat": 2.0}, 2: {"cost": 1.0, "heat": 6.0}, 3: {"heat": 2.0}},
        {None: {"heat": math.inf}},
    ],
    ids=["plain", "progression", "passing", "infinite"],
)
def test_a_measured_breach_always_reaches_the_safety_model(ending, readings):
    client = safe_study()
    unfinished(client, HOT, ending, readings)
    assert client.predict([HOT])[0]["heat"][0] > 3
    assert recommend(client).parameters != HOT
    assert distance(suggest(client), HOT) > 0.05


def test_a_breach_in_an_abandoned_arm_counts_but_its_objective_does_not():
    client, fine = safe_study(), {"x": -1.8, "y": 2.0}
    batch = client._experiment.new_batch_trial().add_arms_and_weights([Arm(HOT), Arm(fine)])
    batch.mark_running(no_runner_required=True)
    hot, other = (arm.name for arm in batch.arms)
    values = [(hot, "cost", 0.0), (hot, "heat", 6.0), (other, "cost", 14.9), (other, "heat", 0.4)]
    rows = pd.DataFrame(values, columns=["arm_name", "metric_name", "mean"])
    rows = rows.assign(trial_index=batch.index, sem=math.nan, metric_signature=rows["metric_name"])
    client._experiment.attach_data(Data(df=rows))
    batch.mark_arm_abandoned(hot).mark_completed()
    at_hot, at_other = client.predict([HOT, fine])
    assert at_hot["heat"][0] > 3
    assert at_hot["cost"][0] > 5
    assert at_other["cost"][0] == pytest.approx(14.9, abs=0.2)


def test_a_breach_of_a_sum_is_judged_on_simultaneous_readings():
    client = new_client(limits=["heat + wear <= 5"], safety=0.9)
    apart = {1: {"heat": 4.0, "wear": 0.0}, 2: {"heat": 0.0, "wear": 4.0}}
    unfinished(client, HOT, "failed", apart)
    unfinished(client, {"x": 0.0, "y": 0.0}, "failed", {1: {"wear": 2.0}, 2: {"heat": math.inf}})
    clean, breach = node_of(client).study().record.outcomes
    assert clean == {}
    assert breach["wear"][0] == 2
    assert 3 < breach["heat"][0] < math.inf


@pytest.mark.parametrize("ending", ENDINGS)
def test_an_unfinished_run_within_the_limit_vouches_for_nothing(ending):
    client = safe_study()
    before = client.predict([HOT])[0]["heat"]
    unfinished(client, HOT, ending, {1: {"cost": 1.0, "heat": 0.1}})
    assert client.predict([HOT])[0]["heat"] == pytest.approx(before)


def test_a_setting_that_an_interlock_has_stopped_is_not_repeated_and_tightens_the_demand():
    client = safe_study(replication="fixed")
    ((index, setting),) = client.get_next_trials(1).items()
    assert record(client, index)["phase"] == "replicate"
    client.attach_data(index, {"heat": 9.0}, progression=1)
    client.mark_trial_early_stopped(index)
    assert node_of(client).study().generator.safety > 0.98
    assert not node_of(client).study().record.vouched[0]
    assert setting not in client.get_next_trials(2).values()


def test_without_safety_only_the_last_reading_meets_or_breaks_a_constraint():
    client = new_client(limits=["accuracy >= 0.9"])
    curve = {1: {"accuracy": 0.2}, 2: {"cost": 1.0, "accuracy": 2.0}}
    unfinished(client, HOT, "completed", curve)
    assert client.predict([HOT])[0]["accuracy"][0] == pytest.approx(2)


@pytest.mark.parametrize("progression", [None, 2])
def test_a_running_trial_that_has_reported_is_still_pending(progression):
    clients = [attach_random(new_client(), 6) for _ in range(2)]
    first, _ = map(suggest, clients)
    clients[0].attach_data(6, {"cost": -50.0}, progression)
    assert suggest(clients[0]) == suggest(clients[1]) != first
    assert recommend(clients[0]).mean > 4


def test_a_plain_metrics_value_is_a_result_at_once():
    client = Client()
    client.configure_experiment(PARAMETERS)
    client._experiment.add_metric(Metric("cost"))
    objective = Objective(expression="-cost", metric_name_to_signature={"cost": "cost"})
    client.set_optimization_config(OptimizationConfig(objective=objective))
    client.set_generation_strategy(prior_strategy())
    row = {"metric_name": "cost", "metric_signature": "cost", "mean": 2.0, "sem": 0.0}
    row |= {"trial_index": client.attach_trial(HOT), "arm_name": "0_0"}
    client._experiment.attach_data(Data(df=pd.DataFrame([row])))
    assert recommend(client).parameters == HOT


@pytest.mark.parametrize("progression", [None, 2])
def test_stopped_runs_count_as_tried_and_are_no_crashes(progression):
    client = new_client()
    for trial in range(12):
        ((index, setting),) = client.get_next_trials(1).items()
        client.attach_data(index, {"cost": bowl(**setting) + 0.5}, progression)
        if trial % 4:
            client.mark_trial_early_stopped(index)
        else:
            client.complete_trial(index, {"cost": bowl(**setting)}, progression and 4)
    assert phases(client) == ["initial"] * 5 + ["search"] * 7
    assert not len(node_of(client).study().surrogates.failures)
    trials = client.summarize()
    assert len(trials[["x", "y"]].round(2).drop_duplicates()) == 12
    assert recommend(client).parameters in trials[["x", "y"]][::4].to_dict("records")


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("readings", "expected"),
    [
        ({2: 3.0}, 6.0),  # the completed runs added 1, 3 and 5 after step 2
        ({3: 3.0}, 4.5),
        ({2: -9.0}, 2.0),  # no better than the best
        ({1: 0.1}, 5.0),  # nothing to compare with, so no better than the median
        ({None: 0.1}, 5.0),
        ({None: 11.0}, 11.0),
        ({2: math.nan}, 5.0),
    ],
)
def test_what_a_stopped_run_is_taken_to_have_reached(readings, expected, sign):
    client = new_client(objective="-cost" if sign > 0 else "cost")
    for x, (early, final) in enumerate([(1.0, 2.0), (2.0, 5.0), (3.0, 8.0)]):
        curve = {2: {"cost": sign * early}, 4: {"cost": sign * final}}
        unfinished(client, {"x": float(x), "y": 0.0}, "completed", curve)
    curve = {step: {"cost": sign * value} for step, value in readings.items()}
    index = unfinished(client, HOT, "early_stopped", curve)
    assert modelled(client, index) == {"cost": pytest.approx(sign * expected)}
    assert recommend(client).parameters == {"x": 0.0, "y": 0.0}


def test_a_stopped_replicate_adds_no_noise_and_a_stopped_study_recommends_nothing():
    client = new_client()
    unfinished(client, HOT, "early_stopped", {1: {"cost": 9.0}})
    with pytest.raises(DataRequiredError, match="Complete a trial"):
        recommend(client)
    attach(client, **HOT, cost=(5.0, 0.0))
    assert modelled(client, 0) == {}
    assert (recommend(client).runs, recommend(client).mean) == (1, pytest.approx(5, abs=0.01))


@pytest.mark.parametrize("ending", ["failed", "abandoned"])
def test_the_objective_of_a_failed_run_is_ignored(ending):
    clients = [attach_random(new_client(), 6) for _ in range(2)]
    unfinished(clients[0], HOT, ending, {None: {"cost": -50.0}})
    unfinished(clients[1], HOT, ending, {})
    assert suggest(clients[0]) == suggest(clients[1])


def test_a_stale_trial_never_ran_so_its_setting_is_suggested_again():
    client = attach_random(new_client(), 6)
    ((first,),) = client._generation_strategy.gen(client._experiment)
    trial = client._experiment.new_trial(first, ttl_seconds=1)
    trial._time_created -= timedelta(seconds=5)
    assert suggest(client) == trial.arm.parameters
    assert trial.status.is_stale


def test_the_data_argument_decides_for_suggestions_and_predictions():
    client, fewer = attach_random(new_client(), 8), attach_random(new_client(), 6)
    experiment, strategy = client._experiment, client._generation_strategy
    data = experiment.data.filter(trial_indices=range(6))
    strategy.fit(experiment, data)
    assert client.predict([HOT]) == fewer.predict([HOT])
    assert strategy.gen(experiment, data)[0][0].arms[0].parameters == suggest(fewer)
    attach(client, **HOT, cost=1.0)
    assert client.predict([HOT])[0]["cost"][0] < fewer.predict([HOT])[0]["cost"][0] - 1


def test_the_progress_card_tells_the_states_apart(tmp_path):
    client = new_client()
    run(client, 3)
    for y, ending in enumerate(ENDINGS):
        unfinished(client, {"x": 1.0, "y": float(y)}, ending, {1: {"cost": 1.0}})
    card = ProgressPlot().compute(generation_strategy=client._generation_strategy)
    assert card.df["status"][3:].tolist() == ["running", "stopped early", "no result", "no result"]
    assert np.isnan(card.df["value"][3:]).all()
    write_report(client, tmp_path / "report.html")
    assert "stopped early" in (tmp_path / "report.html").read_text("utf-8")
