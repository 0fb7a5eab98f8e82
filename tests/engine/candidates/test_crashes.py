"""Plants that go unstable, through a real `Client`."""

import numpy as np
import pytest

from ax_priorbo import Simulation, recommend
from tests.studies import attach, heated, new_client, run, suggest, table

pytestmark = pytest.mark.filterwarnings("ignore:Trial .* far from all other")


def axis(x, y, edge=0.8):
    """The cost falls with x even beyond the edge, where only the current shows the crash."""
    return {"cost": 5 - x + ((y - 12) / 8) ** 2, "current": np.where(x < edge, 1 + y / 100, 6.0)}


def tables():
    return [Simulation(table(lambda x, y, e=edge: axis(x, y, e), 200)) for edge in (0.9, 1.2)]


def test_a_safe_study_sees_a_jump_coming():
    client = new_client(tables(), limits=["current <= 2"], safety=0.95)
    attach(client, -1.5, 10.0, axis(-1.5, 10.0))
    gains = [setting["x"] for setting in run(client, 7, axis)]
    assert -0.3 < max(gains) < 0.8


def test_a_crash_rules_out_its_neighbourhood():
    def cost(x, y, edge=0.8):
        return np.where(x < edge, axis(x, y)["cost"], 400 + 30 * x)

    client = new_client([Simulation(table(lambda x, y: cost(x, y, 1.6), 200))])
    for x, y in [(-1.0, 8.0), (0.0, 14.0), (1.0, 12.0)]:
        attach(client, x, y, cost(x, y))
    assert all(-0.5 < setting["x"] < 0.8 for setting in run(client, 3, cost))
    assert client.predict([{"x": 1.0, "y": 12.0}])[0]["cost"][0] > 50
    assert cost(**recommend(client).parameters) < 5.06  # the best of those attached


def test_a_lone_table_does_not_send_the_first_trial_to_a_bound_that_it_is_indifferent_to():
    ideal = table(lambda x, y: np.where(x > -1, 3 - x / 2 + y / 1000, 5 - 30 * (x + 1)), 200)
    first = suggest(new_client([Simulation(ideal)]))
    assert 0 < first["x"] < 1.8
    assert first["y"] == pytest.approx(10, abs=3)


def test_breaches_do_not_end_a_study_that_has_safe_results():
    rng = np.random.default_rng(0)

    def plant(x, y):
        return {name: value + rng.normal(0, 0.1) for name, value in heated(x, y).items()}

    client = new_client(limits=["heat <= 3"], safety=0.95)
    attach(client, -0.5, 10.0, plant(-0.5, 10.0))
    run(client, 2, plant)
    run(client, 3, lambda x, y: plant(x, y) | {"heat": 3.05})
    assert len(run(client, 3, plant)) == 3


def test_a_safe_result_is_run_again_while_that_can_teach_something():
    client = new_client(limits=["heat <= 3"], safety=0.999999)
    attach(client, -0.5, 10.0, heated(-0.5, 10.0))
    assert suggest(client) == {"x": -0.5, "y": 10.0}


def test_it_does_not_fall_over_the_same_edge_twice():
    def cost(x, y, edge=0.8):
        return np.where(x < edge, axis(x, y)["cost"], 400 + 30 * x)

    client = new_client([Simulation(table(lambda x, y: cost(x, y, 1.6), 200))])
    for x in (0.0, 1.0):
        attach(client, x, 12.0, cost(x, 12.0))
    assert suggest(client)["x"] < 0.8
