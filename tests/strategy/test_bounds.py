import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from ax import Client
from ax.exceptions.core import DataRequiredError
from scipy import stats

from ax_priorbo import ExecutorRunner, load, prior_strategy, recommend, save
from ax_priorbo.engine.outcomes.bounds import expected_beyond
from ax_priorbo.strategy.clients import node_of
from tests.studies import attach, attach_random, heated, new_client, stored_client, suggest


def at_least(value):
    return value, math.inf


def study_of(client):
    return node_of(client).study()


def modelled(client, quantity=None):
    study = study_of(client)
    return (
        study.surrogates.data(quantity or study.record.config.objective).runs.Y.flatten().tolist()
    )


def bounds_in(client):
    record = study_of(client).record
    return [*map(record.config.objective.is_bound_in, record.outcomes)]


def test_the_stand_in_is_the_mean_of_a_truncated_student():
    bounds = np.array([-30.0, 1.0, 4.0, 40.0])
    expected = [stats.t(4, 3, 2).expect(lb=bound, conditional=True) for bound in bounds]
    assert expected_beyond(bounds, np.full(4, 3.0), np.full(4, 2.0)) == pytest.approx(expected)


def test_a_low_bound_is_no_good_result():
    client = attach_random(new_client(), 8)
    attach(client, -1.9, 1.0, at_least(0.0))
    *results, stand_in = modelled(client)
    assert stand_in > min(results)
    assert recommend(client, untested=False).parameters["x"] != -1.9
    assert not study_of(client).record.results.failures
    assert client.predict([{"x": -1.9, "y": 1.0}])[0]["cost"][0] > min(results)


def test_a_study_of_bounds_alone_goes_on():
    client = new_client(initial_trials=2)
    for x in (-1.0, 0.0, 1.0):
        attach(client, x, 5.0, at_least(300.0))
    assert min(modelled(client)) > 300
    assert suggest(client)
    with pytest.raises(DataRequiredError):
        recommend(client)


@pytest.mark.parametrize("end", ["complete_trial", "mark_trial_failed", "mark_trial_early_stopped"])
def test_a_bound_at_a_limit_is_a_breach_however_the_trial_ends(end):
    client = attach_random(new_client(limits=["heat <= 3"]), 3, heated)
    index = client.attach_trial({"x": 0.0, "y": 0.0})
    client.attach_data(index, {"cost": at_least(20.0), "heat": at_least(3.0)}, progression=1)
    getattr(client, end)(index)
    record = study_of(client).record
    assert record.breaks(record.outcomes[-1])
    assert not record.contending[-1]
    assert modelled(client)[-1] > 20
    assert modelled(client, record.config.quantities[1])[-1] > 3


def test_a_bound_within_a_limit_does_not_show_that_it_is_met():
    client = new_client(limits=["heat <= 3"])
    client.complete_trial(
        client.attach_trial({"x": 0.0, "y": 0.0}), {"cost": 1.0, "heat": at_least(2.0)}
    )
    record = study_of(client).record
    assert not record.breaks(record.outcomes[0])
    assert not record.sound[0]


@pytest.mark.parametrize(
    ("text", "side"), [("-cost", -1), ("abs(cost - 2)", 1), ("abs(cost - 20)", -1)]
)
def test_a_bound_on_an_input_lies_on_the_side_that_is_worse(text, side):
    client = attach_random(new_client(objective="-miss", formulas={"miss": text}), 4)
    attach(client, 0.0, 0.0, at_least(12.0))
    (cost,) = study_of(client).record.config.inputs
    assert bounds_in(client)[-1]
    assert side * (modelled(client, cost)[-1] - 12) > 0


def test_bounds_survive_every_storage(tmp_path):
    client, storage = stored_client(tmp_path / "study.db")
    client.set_generation_strategy(prior_strategy())
    attach(client, 0.0, 0.0, at_least(100 / 3))
    attach(client, 1.0, 0.0, 100 / 3)
    save(client, path := tmp_path / "study.json")
    assert bounds_in(load(path)) == [True, False]
    suggest(client)  # which notes it where Ax keeps it
    client.save_to_json_file(str(path))
    for loaded in (
        Client.load_from_json_file(str(path)),
        Client.load_from_database("tower", storage),
    ):
        assert bounds_in(loaded) == [True, False, False]


def test_the_runner_passes_a_bound_on_and_keeps_it(tmp_path):
    client = new_client()
    with (
        ThreadPoolExecutor(1) as pool,
        ExecutorRunner(client, lambda x, y: at_least(9), executor=pool),
    ):
        client.run_trials(1, initial_seconds_between_polls=0)
    client.save_to_json_file(path := str(tmp_path / "study.json"))
    assert bounds_in(client) == bounds_in(Client.load_from_json_file(path)) == [True]
