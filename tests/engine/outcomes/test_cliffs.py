"""Costs that span orders of magnitude, through a real `Client`."""

import numpy as np
import pytest
import torch

from ax_priorbo import Simulation, load, recommend, save
from ax_priorbo.strategy.clients import node_of
from tests.studies import attach, attach_random, bowl, new_client, run, suggest, table

pytestmark = pytest.mark.filterwarnings("ignore:Trial .* far from all other")


def loop(x, y, edge=0.8):
    """A cost that falls with the gain x until the loop goes unstable; 1.06 at the real edge."""
    stable = 1 + 0.15 * (x - 1.2) ** 2 * (2 - x) ** 2 + ((y - 12) / 8) ** 2
    return np.where(x < edge, stable + 0.025, 400 + 10 * x)


@pytest.fixture(scope="module")
def idealised():
    return table(lambda x, y: loop(x, y, edge=1.15), rows=250)


@pytest.mark.parametrize(("factor", "offset"), [(1, 0), (-1, 0), (1, -50), (-0.01, 3)])
@pytest.mark.slow
def test_an_optimistic_table_leads_to_the_edge_with_few_crashes(idealised, factor, offset):
    simulation = Simulation(idealised.assign(cost=offset + factor * idealised["cost"]))
    client = new_client([simulation], objective="-cost" if factor > 0 else "cost")
    costs = [loop(**s) for s in run(client, 12, lambda x, y: offset + factor * loop(x, y))]
    assert costs[0] < 3
    assert sum(cost > 100 for cost in costs) <= 3
    best = recommend(client)
    assert loop(**best.parameters) < 1.3
    assert (best.mean - offset) / factor == pytest.approx(loop(**best.parameters), abs=0.03)
    assert np.ptp(best.interval) / abs(factor) < 0.2


@pytest.mark.parametrize("crash", ["cost", "penalty", "failure"])
def test_a_plateau_of_crashes_is_left(idealised, crash):
    def plant(x, y):
        return loop(x, y) if x < -0.3 else {"cost": loop(x, y, -2), "penalty": 1e9}.get(crash)

    tried = run(new_client([Simulation(idealised)]), 5, plant)
    assert tried[0]["x"] > -0.3
    assert any(setting["x"] < -0.3 for setting in tried)


@pytest.mark.slow
def test_a_table_whose_cliff_hides_the_optimum_is_overcome():
    client = new_client([Simulation(table(lambda x, y: loop(-x, y, edge=0.0), rows=250))])
    run(client, 22, lambda x, y: 1 + (x + 1) ** 2 + ((y - 12) / 8) ** 2)
    assert recommend(client).parameters["x"] == pytest.approx(-1, abs=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "kgcp"])
@pytest.mark.parametrize("count", [1, 4, 20])
@pytest.mark.parametrize("sign", [1, -1])
def test_any_number_of_penalties_leaves_the_good_runs_distinct(method, count, sign):
    client = new_client(method=method, objective="-cost" if sign > 0 else "cost")
    attach_random(client, 12, lambda x, y: sign * bowl(x, y))
    for y in np.linspace(0, 20, count).tolist():
        attach(client, 1.99, y, sign * 1e6)
    best, trials = recommend(client), client.summarize()
    assert sign * trials["cost"][(trials["x"] == best.parameters["x"])].item() == pytest.approx(
        (sign * trials["cost"]).min(), abs=0.1
    )
    assert sign * best.mean == pytest.approx(bowl(**best.parameters), abs=0.3)
    assert np.ptp(best.interval) < 3


def test_predictions_stay_in_the_users_units(tmp_path):
    def plant(x, y):
        return 1 + np.exp(4 * x) + y / 100

    client = attach_random(new_client(), 16, plant)
    assert node_of(client).study().surrogates.model_of_metric("cost").data.scale.warp.is_cliff
    trials = client.summarize()
    found = client.predict(trials[["x", "y"]].to_dict("records"))
    means, deviations = np.array([prediction["cost"] for prediction in found]).T
    assert trials["cost"].max() > 1000
    np.testing.assert_allclose(means, trials["cost"], rtol=0.3)
    X = torch.tensor(trials[["x", "y"]].to_numpy())
    posterior = client._generation_strategy.adapter.botorch_model.posterior(X)
    np.testing.assert_allclose(posterior.variance.detach().sqrt()[:, 0], deviations, rtol=1e-3)
    assert recommend(client).tolerance < 0.1
    save(client, tmp_path / "study.json")
    assert suggest(load(tmp_path / "study.json")) == suggest(client)


def test_noise_at_the_best_settings_is_not_bent(idealised):
    client = new_client([Simulation(idealised)], replication="auto")
    for x, y in [(1.5, 12.0), (-1.0, 4.0), (0.0, 19.0)]:
        attach(client, x, y, float(loop(x, y)))
    for cost in [0.6, 1.8] * 6:
        attach(client, 0.5, 12.0, cost)
    assert recommend(client).mean == pytest.approx(1.2, abs=0.1)


@pytest.mark.slow
def test_safety_starts_although_the_limited_metric_explodes():
    def plant(x, y, edge=0.5):
        return {"cost": bowl(x, y), "heat": 1 + y / 20 + np.exp(12 * (x - edge))}

    tables = [Simulation(table(lambda x, y, e=e: plant(x, y, e), rows=250)) for e in (0.3, 0.7)]
    client = new_client(tables, limits=["heat <= 3"], safety=0.95)
    run(client, 10, plant)
    assert (client.summarize()["heat"] > 3).sum() <= 1
    assert bowl(**recommend(client).parameters) < 7
