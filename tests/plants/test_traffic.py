import importlib
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from ax import RangeParameterConfig
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import dijkstra
from scipy.stats import sem

from ax_priorbo import ExecutorRunner, recommend, sweep
from ax_priorbo.plants.traffic import BOUNDS, SIMULATED, TrafficPlant
from ax_priorbo.plants.traffic_city import FREE_FLOW, ROADS, cheapest_route, trips
from ax_priorbo.plants.traffic_router import Router
from tests.studies import new_client

MIDDLE = {name: (low + high) / 2 for name, (low, high) in BOUNDS.items()}
BRIEF = TrafficPlant(burn_in=30, duration=120)


@given(seed=st.integers(0, 10_000))
def test_the_cheapest_route_is_that_of_scipy(seed):
    rng = np.random.default_rng(seed)
    costs, trip = rng.uniform(1, 50, len(ROADS)), trips(1, 1, 1, rng)[0]
    follows = np.array([[a.end == b.start and a.start != b.end for b in ROADS] for a in ROADS])
    first, last = trip.route[0], trip.route[-1]
    route = cheapest_route(first, last, costs.tolist())
    assert (route[0], route[-1], follows[route[:-1], route[1:]].all()) == (first, last, True)
    assert costs[route[1:]].sum() == pytest.approx(dijkstra(follows * costs, indices=first)[last])


def test_a_report_fades_into_the_map_and_an_explorer_prefers_unknown_roads():
    setting = {"static_info_weight": 2, "dynamic_info_weight": 1.5, "exploration_weight": 5}
    setting |= {"route_randomization": 0, "data_freshness_threshold": 100}
    router = Router(**MIDDLE | setting, rng=np.random.default_rng(0))
    router.report(0, 60, now=10)
    by_map = 2 * FREE_FLOW[0]
    assert [router.costs(now, False)[0] for now in (10, 60, 500)] == pytest.approx(
        [90, (90 + by_map) / 2, by_map]
    )
    assert router.costs(10, True)[:2] == pytest.approx([90, 2 * FREE_FLOW[1] - 5])
    router.report_delay(0, 30, now=10)
    router.report(0, 20, now=10)
    assert router.costs(10, False)[0] == pytest.approx(1.5 * 40)


def test_an_empty_city_has_hardly_any_overhead():
    plant = TrafficPlant(demand=0.02, duration=600, smart_share=0, roadworks=None)
    overheads = plant.overheads(seed=0, **MIDDLE)
    assert len(overheads) == 12
    assert 1 <= overheads.min() <= overheads.mean() < 1.25


def test_a_seed_repeats_a_day_even_on_two_threads():
    with ThreadPoolExecutor(2) as threads:
        same, again, other = threads.map(lambda seed: BRIEF(seed=seed, **MIDDLE), (1, 1, 2))
    assert same == again != other
    overheads = BRIEF.overheads(seed=1, **MIDDLE)
    assert same["overhead"] == pytest.approx((overheads.mean(), sem(overheads)))


def test_routing_matters_and_the_simulations_are_optimistic():
    def overhead(plant, **changes):
        return replace(plant, duration=900)(seed=0, **MIDDLE | changes)["overhead"][0]

    good = overhead(TrafficPlant(), data_freshness_threshold=120, rerouting_interval=15)
    assert overhead(TrafficPlant(), data_freshness_threshold=700) > good + 0.5
    assert overhead(TrafficPlant(smart_share=0)) > 2 * good
    assert all(overhead(plant) < overhead(TrafficPlant()) for plant in SIMULATED.values())


@pytest.mark.filterwarnings("ignore:.*poorly on held-out rows")
def test_a_study_from_a_sweep_and_a_runner():
    parameters = [RangeParameterConfig(name, ends, "float") for name, ends in BOUNDS.items()]
    new = partial(new_client, objective="-overhead", parameters=parameters)
    with ThreadPoolExecutor(1) as thread:
        table = sweep(new(), partial(replace(BRIEF, mesoscopic=True), seed=0), 16, executor=thread)
        with ExecutorRunner(client := new([table]), partial(BRIEF, seed=0), executor=thread):
            client.run_trials(max_trials=3, initial_seconds_between_polls=0)
    best = recommend(client)
    assert best.interval[0] < BRIEF(seed=0, **best.parameters)["overhead"][0] < best.interval[1]


def test_bad_input_is_named():
    with pytest.raises(ValueError, match=r"The router takes .* but got \['speed'\]"):
        BRIEF(speed=1)
    with pytest.raises(ValueError, match="rerouting_interval must be from 10 to 70, but is nan"):
        BRIEF(**MIDDLE | {"rerouting_interval": np.nan})
    for name, value in {"demand": 0, "burn_in": -1, "smart_share": 2, "shift": 0}.items():
        with pytest.raises(ValueError, match=name):
            TrafficPlant(**{name: value})


def test_without_the_extra_the_error_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "libsumo", None)
    monkeypatch.delitem(sys.modules, "ax_priorbo.plants.traffic_sumo")
    with pytest.raises(ModuleNotFoundError, match=r'pip install "\.\[traffic\]"'):
        importlib.import_module("ax_priorbo.plants.traffic_sumo")
