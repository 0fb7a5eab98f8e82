import warnings

import numpy as np
import pytest
from ax import RangeParameterConfig
from ax.adapter.cross_validation import cross_validate
from ax.exceptions.core import AxWarning, UnsupportedError, UserInputError

from ax_priorbo import prior_strategy, recommend, revise
from tests.studies import attach, attach_random, bowl, finish, new_client, report, run, suggest


class Drifting:
    """`bowl`, with its optimum moving in x and its level rising with each run."""

    def __init__(self, speed, rise=0.0, noise=0.05):
        self.runs, self._rng = 0, np.random.default_rng(0)
        self._speed, self._rise, self._noise = speed, rise, noise

    def now(self, x, y):
        return float(bowl(x + self._speed * self.runs, y) + self._rise * self.runs)

    def __call__(self, x, y):
        value = self.now(x, y) + self._rng.normal(0, self._noise)
        self.runs += 1
        return value


@pytest.fixture(scope="module")
def tracked(simulations):
    client, plant = new_client(simulations[:1], drift=True), Drifting(0.07, rise=0.05)
    return client, plant, run(client, 22, plant)


def test_the_trials_follow_the_optimum(tracked):
    lags = [setting["x"] - (0.5 - 0.07 * runs) for runs, setting in enumerate(tracked[2])]
    assert np.abs(lags[14:]).mean() < 0.4  # it has moved by 1.5


def test_the_recommendation_and_the_prediction_are_for_now(tracked):
    client, plant, _ = tracked
    pick = recommend(client)
    assert pick.parameters["x"] == pytest.approx(-1.04, abs=0.5)
    assert pick.interval[0] < plant.now(**pick.parameters) < pick.interval[1]
    assert pick.bonferroni is None
    ((mean, _),) = client.predict([{"x": 0.5, "y": 12.0}])[0].values()
    assert mean > 8  # it was 5 at first, and is 13 by now


def test_ax_can_cross_validate_it(tracked):
    tracked[0].predict([{"x": 0.0, "y": 1.0}])
    results = cross_validate(tracked[0]._generation_strategy.adapter)
    assert len(results) >= 20
    assert np.isfinite([result.predicted.means[0] for result in results]).all()


def test_a_steady_plant_keeps_its_old_results():
    widths = []
    for drift in (False, True):
        client = new_client(drift=drift)
        attach(client, 0.5, 12.0, 5.0)
        pick = recommend(attach_random(client, 25, Drifting(0.0)))
        assert pick.parameters == {"x": 0.5, "y": 12.0}
        widths.append(np.ptp(pick.interval))
    assert widths[1] < 2 * widths[0]


def test_a_small_space_is_not_used_up():
    client = new_client(parameters=[RangeParameterConfig("n", (1, 3), "int")], drift=True)
    for trial in range(14):
        ((index, setting),) = client.get_next_trials(1).items()
        report(client, index, (setting["n"] - 1 - trial / 6) ** 2)
    assert recommend(client).parameters == {"n": 3}


@pytest.mark.slow
def test_it_combines_with_a_confidence(simulations):
    client = new_client(simulations[:1], drift=True, confidence=0.8, tolerance=0.3, budget=14)
    assert "complete after" in finish(client, plant := Drifting(0.02))
    assert plant.now(**recommend(client).parameters) < 5.3


def test_a_trend_among_replicates_is_warned_of_once():
    client, plant = new_client(), Drifting(0.0, rise=0.2)
    for x in (0.0, 1.0) * 4:
        attach(client, x, 12.0, plant(x, 12.0))
    with pytest.warns(
        AxWarning, match=r"Repeated runs.*'cost' changes by about \+0\.2.*drift=True"
    ):
        suggest(client)
    with warnings.catch_warnings():
        warnings.simplefilter("error", AxWarning)
        recommend(client)


def test_a_trend_in_the_residuals_is_warned_of_and_revise_heeds_it(simulations):
    plant = Drifting(0.0, rise=0.15)
    client = attach_random(new_client(simulations[:1]), 24, plant)
    with pytest.warns(AxWarning, match=r"The results show a trend.*\+0\.1"):
        recommend(client)
    revise(client, drift=True)
    pick = recommend(client)
    assert pick.mean == pytest.approx(plant.now(**pick.parameters), abs=0.3)


def test_what_cannot_combine_is_refused_by_name():
    with pytest.raises(UnsupportedError, match="`drift` cannot be combined with this method"):
        prior_strategy(drift=True, method="kgcp")
    with pytest.raises(UnsupportedError, match="replication 'fixed'"):
        prior_strategy(drift=True, replication="fixed")
    with pytest.raises(UserInputError, match="Give a budget"):
        prior_strategy(drift=True, confidence=0.9)
    with pytest.raises(UserInputError, match="True or False"):
        prior_strategy(drift=0.1)
