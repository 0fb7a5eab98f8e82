"""A baseline anchors the search."""

import numpy as np
import pytest
from ax import ChoiceParameterConfig, RangeParameterConfig

from ax_priorbo import Simulation
from tests.studies import PARAMETERS, bowl, new_client, report, run, table

BASELINE = {"x": -0.5, "y": 7.0}


def from_baseline(simulations=(), plant=bowl, baseline=BASELINE, **options):
    client = new_client(simulations, **options)
    report(client, client.attach_baseline(baseline), plant(**baseline))
    return client


def longest_step(tried):
    """Return how far some trial lies from all before it, as a share of a range."""
    points = np.array([(s["x"] / 4, s["y"] / 20) for s in [BASELINE, *tried]])
    return max(abs(points[:k] - points[k]).max(axis=1).min() for k in range(1, len(points)))


def test_without_tables_it_walks_to_the_optimum():
    tried = run(from_baseline(), 14)
    assert longest_step(tried) < 0.3
    assert min(bowl(**setting) for setting in tried) < 5.1
    assert max(bowl(**setting) for setting in tried) < 14.5  # the corners are at 15


def test_a_table_may_lead_far_from_it():
    baseline = {"x": -1.5, "y": 3.0}
    tried = run(from_baseline([Simulation(table(bowl, 100))], baseline=baseline), 3)
    assert min(bowl(**setting) for setting in tried) < 5.5


@pytest.mark.parametrize("result", ["awaited", "flat"])
def test_initial_trials_stay_near_it(result):
    client = new_client()
    index = client.attach_baseline(BASELINE)
    if result == "flat":
        report(client, index, 1.0)
    assert longest_step(run(client, 4, lambda x, y: 1.0)) <= 0.151


def test_coarse_grids_and_categories_are_still_tried():
    def plant(x, y, stages, filter):
        return bowl(x, y) - 3 * stages - 3 * (filter == "notch")

    parameters = [
        *PARAMETERS,
        RangeParameterConfig("stages", (1, 2), "int"),
        ChoiceParameterConfig("filter", ["none", "lag", "notch"], "str", is_ordered=False),
    ]
    baseline = BASELINE | {"stages": 1, "filter": "none"}
    tried = run(from_baseline(plant=plant, baseline=baseline, parameters=parameters), 10, plant)
    best = min(tried, key=lambda setting: plant(**setting))
    assert (best["stages"], best["filter"]) == (2, "notch")
