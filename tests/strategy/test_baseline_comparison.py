import json
from dataclasses import asdict

import numpy as np
import pytest
from ax import RangeParameterConfig
from ax.exceptions.core import DataRequiredError

from ax_priorbo import Recommendation, recommend
from tests.studies import attach, new_client, report


def line(x):
    return {"cost": 10 - x, "heat": 2 + x, "flow": 11 + x}


def study(baseline, others=(-1, 0, 1), plant=line, **options):
    """Return a client with exact results along x, and the index of its baseline, still pending."""
    client = new_client(**options)
    for x in others:
        exact(client, client.attach_trial({"x": float(x), "y": 10.0}), plant(x))
    return client, client.attach_baseline({"x": float(baseline), "y": 10.0})


def exact(client, index, metrics):
    client.complete_trial(index, {name: (float(value), 0.0) for name, value in metrics.items()})


def completed(baseline, **options):
    client, index = study(baseline, **options)
    exact(client, index, line(baseline))
    return client


@pytest.mark.parametrize(("objective", "improvement"), [("-cost", 1.5), ("cost", 0.5)])
def test_better_is_positive_in_either_direction(objective, improvement):
    best = recommend(completed(-0.5, objective=objective))
    assert [best.improvement, *best.improvement_interval] == pytest.approx([improvement] * 3, 0.05)
    assert best.beats_baseline is True


def test_a_baseline_that_is_the_pick_is_unbeaten():
    best = recommend(completed(2))
    assert (best.improvement, best.improvement_interval, best.beats_baseline) == (0, (0, 0), False)


def test_a_baseline_without_a_result_is_not_compared():
    client, index = study(-2)
    assert recommend(client).beats_baseline is None
    client.mark_trial_failed(index)
    assert recommend(client).improvement is None
    with pytest.raises(DataRequiredError, match="Complete a trial of the baseline"):
        recommend(study(-2, limits=["heat <= 1.5 * baseline"])[0])


def test_a_baseline_outside_the_space_is_compared_but_is_no_rival():
    client = completed(2)
    client._experiment.search_space.parameters["x"].update_range(upper=1.5)
    best = recommend(client)
    assert best.improvement == pytest.approx(-1, abs=0.05)
    assert best.beats_baseline is False
    assert best.confidence > 0.99


def test_a_baseline_that_breaks_a_limit_is_beaten_by_a_worse_setting_within_it():
    best = recommend(completed(2, limits=["heat <= 0.8 * baseline", "flow >= 1.5"]))
    assert best.improvement == pytest.approx(-1, abs=0.05)
    assert best.beats_baseline is True
    assert [c.bound for c in best.constraints] == pytest.approx([3.2, 1.5])
    for standing, name, value in zip(best.constraints, ("heat", "flow"), (3, 12), strict=True):
        assert name in standing.expression
        assert [standing.estimate, *standing.interval] == pytest.approx([value] * 3, abs=0.05)
        assert standing.chance > 0.99
    assert Recommendation(**asdict(best)) == best
    json.dumps(asdict(best), allow_nan=False)


def test_a_limit_that_noise_leaves_in_doubt_has_its_chance_without_a_baseline():
    client = new_client(limits=["heat <= 3"])
    for x, heat in [(0.0, 2.8), (2.0, 6.0)]:
        index = client.attach_trial({"x": x, "y": 10.0})
        client.complete_trial(index, {"cost": (x, 0.1), "heat": (heat, 0.2)})
    best = recommend(client)
    (heat,) = best.constraints
    assert heat.interval[0] < heat.estimate < heat.bound < heat.interval[1]
    assert 0.6 < heat.chance < 0.9
    assert best.improvement is None


def test_an_untested_pick_and_a_drifting_plant_are_compared():
    for client, untested in [(completed(-2), True), (completed(-2, drift=True), False)]:
        best = recommend(client, untested=untested)
        low, high = best.improvement_interval
        assert low - 0.05 < best.parameters["x"] + 2 < high + 0.05


def test_the_baseline_is_taken_in_the_same_conditions():
    client = new_client(context=["y"])
    report(client, client.attach_baseline({"x": -1.0, "y": 0.0}), (1.0, 0.0))
    for x in (-2.0, 0.0, 2.0):
        for y in (0.0, 10.0, 20.0):
            attach(client, x, y, (y / 2 - x, 0.0))
    best = recommend(client, at={"y": 20.0})
    assert best.improvement == pytest.approx(best.parameters["x"] + 1, abs=0.5)
    assert best.beats_baseline


def noisy_pick(seed, depth):
    """Return the pick among eight noisy settings, and its true improvement on the baseline."""
    rng = np.random.default_rng(seed)
    client = new_client(parameters=[RangeParameterConfig("x", (0, 1), "float")], replication="auto")
    centre, xs = rng.uniform(), rng.uniform(size=8).tolist()
    truth = {x: depth * abs(x - centre) for x in xs}
    report(client, client.attach_baseline({"x": xs[0]}), truth[xs[0]] + rng.normal())
    for x in xs[1:] + xs[:4]:
        report(client, client.attach_trial({"x": x}), truth[x] + rng.normal())
    best = recommend(client)
    return best, truth[xs[0]] - truth[best.parameters["x"]]


def test_the_interval_covers_the_true_improvement():
    picks = [noisy_pick(seed, depth=8) for seed in range(10)]
    ends = [(*best.improvement_interval, truth) for best, truth in picks]
    assert sum(low <= truth <= high for low, high, truth in ends) >= 8
    assert any(best.beats_baseline for best, _ in picks)


@pytest.mark.filterwarnings("ignore:.*set aside")
def test_the_luckiest_of_equal_settings_does_not_beat_the_baseline():
    assert not any(noisy_pick(seed, depth=0)[0].beats_baseline for seed in range(4))
