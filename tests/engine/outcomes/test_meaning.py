"""What a study makes of disasters, ties and luck, through a real `Client`."""

import numpy as np
import pandas as pd
import pytest
from ax import RangeParameterConfig
from ax.exceptions.core import AxWarning

from ax_priorbo import recommend
from tests.studies import attach, attach_random, bowl, finish, new_client, run

pytestmark = pytest.mark.filterwarnings("ignore:Trial .* has")


def valley(repeats, sign=1):
    """Nine settings on a line, with costs from 1 to 2. The best then gives these results too."""
    client = new_client(objective="-cost" if sign > 0 else "cost")
    for x in np.linspace(-2, 2, 9).tolist():
        attach(client, x, 10.0, sign * (1 + x**2 / 4))
    for cost in repeats:
        attach(client, 0.0, 10.0, sign * cost)
    return client


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    "repeats",
    [(1e3, 1.1e3), (1e3,), (10, 11), (3, 3.2), (1e9,) * 3, (1, 1.01, 0.99, 1, 50, 55)],
    ids=str,
)
def test_a_setting_that_has_failed_as_often_or_twice_is_not_recommended(repeats, sign):
    best = recommend(valley(repeats, sign))
    assert 0 < abs(best.parameters["x"]) <= 1


def test_one_wild_run_among_good_ones_is_set_aside():
    with pytest.warns(AxWarning, match="Trial 11 has cost = 1000.*set aside"):
        best = recommend(valley((1.01, 0.99, 1e3)))
    assert (best.parameters["x"], best.runs) == (0, 3)


@pytest.mark.parametrize(
    "disasters", [(20, 115, 330), (40,), (300, 310, 320, 330, 340), (1e6, 2e6)]
)
def test_disasters_leave_the_good_runs_distinct_and_a_cost_positive(disasters):
    client = attach_random(new_client(), 6, lambda x, y: 2 + (x - 0.5) ** 2 + (y / 10 - 1) ** 2)
    attach(client, 0.4, 9.0, 1.4)
    for place, cost in enumerate(disasters):
        attach(client, -1.9 + place / 20, 4.0 * place, cost)
    best = recommend(client)
    assert best.parameters == {"x": 0.4, "y": 9.0}
    assert 0 < best.interval[0] < 1.4 < best.interval[1] < 3


@pytest.mark.parametrize("level", [0.0, -273.15])
def test_equal_results_keep_the_study_exploring_until_its_budget(level):
    client = new_client(budget=14, confidence=0.9, tolerance=0.05)
    assert "every result is the same" in finish(client, lambda x, y: level)
    later = client.summarize()[5:]
    assert len(later.drop_duplicates(["x", "y"])) == 9
    assert ((later["x"].abs() < 1.6) & ((later["y"] - 10).abs() < 8)).sum() >= 4


def test_exploring_finds_a_small_region_with_signal():
    client = new_client(objective="cost")
    run(client, 22, lambda x, y: max(0.0, 1 - (x - 0.9) ** 2 * 2 - (y - 6) ** 2 / 12))
    assert recommend(client).mean > 0.8


def test_equal_results_are_explored_where_the_limit_is_met():
    client = new_client(limits=["heat <= 0"])
    tried = pd.DataFrame(run(client, 11, lambda x, y: {"cost": 1.0, "heat": x + 0.5}))
    assert (tried["x"][5:] < -0.4).all()


def test_a_small_space_of_equal_results_is_used_up_and_not_identified():
    parameters = [RangeParameterConfig(name, (0, 1), "int") for name in "xy"]
    client = new_client(parameters=parameters, confidence=0.9, tolerance=0.1)
    assert "No untried setting" in finish(client, lambda x, y: 3.0)


def lows_of(plant, studies):
    for seed in range(studies):
        rng, client = np.random.default_rng(seed), new_client(objective="cost", replication="auto")
        for x, y in rng.uniform((-2, 0), (2, 20), (20, 2)).tolist():
            attach(client, x, y, plant(x, y) + rng.normal())
        yield recommend(client).interval[0]


@pytest.mark.slow
def test_the_luckiest_of_pure_noise_promises_no_gain_and_a_real_gain_is_promised():
    assert sum(low > 0 for low in lows_of(lambda x, y: 0.0, 16)) <= 1
    assert all(low > -10 for low in lows_of(lambda x, y: -bowl(x, y), 3))  # the mean is -11.6


@pytest.mark.parametrize(("passed", "failed"), [(1.0, 0.0), (50.0, 49.0)])
def test_a_setting_that_passed_a_check_is_known_to_pass(passed, failed):
    def plant(x, y):
        return {"cost": -x - y / 10, "ok": passed} if x + y / 5 < 2.5 else {"ok": failed}

    client = new_client(limits=[f"ok >= {(passed + failed) / 2}"])
    run(client, 14, plant)
    assert plant(**recommend(client).parameters)["cost"] < client.summarize()["cost"].min() + 0.1


@pytest.mark.parametrize("limits", [["heat <= 3"], ["heat <= 3", "heat >= -1e9"]])
def test_a_wild_reading_within_a_limit_does_not_hide_the_breaches(limits):
    client = attach_random(new_client(limits=limits), 10, lambda x, y: {"cost": -x, "heat": 2 + x})
    attach(client, -1.9, 1.0, {"cost": 1.9, "heat": -1e6})
    met = client.summarize().query("heat <= 3")
    assert recommend(client).parameters["x"] == met["x"].max()


def test_a_drift_is_not_taken_for_a_cliff():
    parameters = [RangeParameterConfig("gain", (0, 4), "float")]
    client, days = new_client(parameters=parameters, drift=True), iter(range(16))
    tried = run(client, 16, lambda gain: (gain - 1 - next(days) / 10) ** 2)
    assert [s["gain"] for s in tried[-4:]] == pytest.approx([2.2, 2.3, 2.4, 2.5], abs=0.1)
