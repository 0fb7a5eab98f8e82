"""The next unit, through a real `Client`."""

from functools import partial

import numpy as np
import pytest
from ax import Client
from ax.exceptions.core import AxWarning, DataRequiredError, UserInputError

from ax_priorbo import EarlierStudy, Simulation, fitted_constants, load, save, trust
from ax_priorbo.engine import summary
from tests import live
from tests.studies import PARAMETERS, attach, attach_random, bowl, new_client, run, suggest, table

pytestmark = pytest.mark.filterwarnings("ignore:Trial .* far from all other")


@pytest.fixture(autouse=True)
def few_rows(monkeypatch):
    monkeypatch.setattr(summary, "_ROWS", 70)  # which need no network


def second_unit(x, y):
    return 1.05 * bowl(x - 0.1, y + 0.5)


@pytest.fixture(scope="module")
def first():
    client = new_client([Simulation(table(lambda x, y: bowl(x + 0.9, y - 3), 100))])
    run(client, 9)
    return client


def test_the_corrections_carry_over_and_the_study_saves(first, tmp_path):
    save(first, tmp_path / "first.json")
    client = new_client([EarlierStudy(tmp_path / "first.json", name="unit 1")])
    (setting,) = run(client, 1, second_unit)
    assert second_unit(**setting) < 6 < 8 < second_unit(-0.4, 15)  # the table's own optimum
    save(client, tmp_path / "second.json")
    again = load(tmp_path / "second.json")
    assert suggest(again) == pytest.approx(suggest(client))
    assert [*trust(again).index] == ["unit 1", "no simulation"]


def test_an_unrelated_plant_overrules_it(first):
    def other(x, y):
        return 5 + (x + 1.2) ** 2 + (y - 4) ** 2 / 25

    tried = run(new_client([EarlierStudy(first)]), 12, other)
    assert min(other(**setting) for setting in tried) < 5.1


def test_the_crashes_carry_over():
    def plant(x, y):
        return None if x > 0 else bowl(x, y)

    earlier = attach_random(new_client([Simulation(table(bowl, 100))]), 20, plant)
    assert -1 < suggest(new_client([EarlierStudy(earlier)]))["x"] < 0.05


def test_a_study_by_ax_alone_serves():
    earlier = Client()
    earlier.configure_experiment(PARAMETERS, name="stock")
    earlier.configure_optimization(objective="-cost")
    unit = EarlierStudy(attach_random(earlier, 20))
    assert unit.name == "stock"
    assert earlier._maybe_generation_strategy is None
    assert bowl(**suggest(new_client([unit]))) < 6.5


def test_simulators_start_from_the_other_units_constants(tmp_path):
    units = []
    for gain in (11.0, 13.0):
        client = new_client([live.simulator(calls=100)])
        attach(client, -1.0, 5.0, live.model(-1.0, 5.0, 0.5, gain)["cost"])
        live.run(client, 2, partial(live.model, lag=0.5, gain=gain))
        units.append(EarlierStudy(client, name=f"gain {gain}"))
    prior = fitted_constants(new_client([*units, live.simulator(calls=100)])).loc["lag"]
    assert prior["estimate"].to_numpy() == pytest.approx([0.5, 12], rel=0.05)
    assert prior.at["gain", "low"] < 11 < 13 < prior.at["gain", "high"]
    assert np.ptp(prior.loc["lag", ["low", "high"]]) < 1

    save(client, tmp_path / "unit.json")
    with pytest.warns(AxWarning, match="serves only as a table"):
        assert len(EarlierStudy(tmp_path / "unit.json").parts()) == 1
    given_back = EarlierStudy(tmp_path / "unit.json", simulators=[live.simulator()])
    assert [part.name for part in given_back.parts()] == ["lag"]  # it has explained that unit
    client.mark_trial_failed(client.attach_trial({"x": 2.0, "y": 20.0}))
    assert len(EarlierStudy(client).parts()) == 2


def test_what_cannot_serve_is_refused(first):
    with pytest.raises(DataRequiredError, match="no result"):
        EarlierStudy(new_client())
    with pytest.raises(UserInputError, match="is for a file"):
        EarlierStudy(first, simulators=[live.simulator()])
    with pytest.raises(UserInputError, match="Client"):
        EarlierStudy(table(bowl))


def test_an_edge_that_no_run_has_crossed_carries_over():
    def axis(x, y):
        return {"cost": 5 - x + y / 20, "current": np.where(x < 1.7, 1 + y / 100, 6.0)}

    earlier = new_client([Simulation(table(axis, 200))], limits=["current <= 2"])
    for x, y in [(-1.0, 8.0), (0.0, 12.0), (0.5, 10.0)]:
        attach(earlier, x, y, axis(x, y))
    rows = EarlierStudy(earlier).table
    assert rows.query("x > 1.9")["current"].median() > 4
    assert rows.query("x < 1")["current"].max() < 2
