"""A study with a `Simulator` is saved without its function, and gets it back by name."""

import json

import pandas as pd
import pytest
from ax import Client
from ax.exceptions.core import UserInputError

from ax_priorbo import fitted_constants, load, prior_strategy, recommend, revise, save, trust
from tests.live import Counted, run, simulator
from tests.studies import new_client, stored_client, suggest


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """A study after three trials, and what it says and suggests if it is never saved."""
    client, path = new_client([simulator(calls=120)]), tmp_path_factory.mktemp("live") / "a.json"
    run(client, 3)
    said = recommend(client), fitted_constants(client), trust(client)
    save(client, path)
    client.save_to_json_file(str(path.with_stem("ax")))
    return path, said, run(client, 2)


def test_it_opens_whole_without_the_function(saved):
    path, (pick, constants, weights), _ = saved
    client = load(path)
    assert recommend(client) == pick
    pd.testing.assert_frame_equal(fitted_constants(client), constants)
    pd.testing.assert_frame_equal(trust(client), weights)
    assert "tests.live" not in path.read_text()


def test_going_on_without_the_function_says_how_to_give_it_back(saved):
    client = load(saved[0])
    with pytest.warns(UserWarning, match=r"without its function.*load\(path, simulators="):
        assert suggest(client)


def test_with_the_function_it_goes_on_as_if_it_had_never_stopped(saved):
    path, _, later = saved
    client = load(path, simulators=[simulator(function := Counted(), calls=120)])
    trust(client)
    assert function.calls == 0
    assert run(client, 2) == later


def test_axs_own_file_gets_it_back_by_revise(saved):
    path, _, later = saved
    client = Client.load_from_json_file(str(path.with_stem("ax")))
    revise(client, add_simulations=[simulator(calls=120)])
    assert suggest(client) == pytest.approx(later[0], abs=0.2)  # Ax's file rounds the results


def test_a_database_keeps_the_fit(tmp_path):
    client, storage = stored_client(tmp_path / "study.db", "stored")
    client.set_generation_strategy(prior_strategy([simulator(calls=60)], seed=0))
    run(client, 2)
    suggest(client)
    again = Client.load_from_database("stored", storage)
    pd.testing.assert_frame_equal(fitted_constants(again), fitted_constants(client))


def test_one_without_a_name_finds_its_place(tmp_path):
    save(new_client([simulator(name=None, calls=60)]), path := tmp_path / "new.json")
    with pytest.raises(UserInputError, match="has not run yet"):
        suggest(load(path))
    client = load(path, simulators=[simulator(name=None, calls=60)])
    assert [*trust(client).index] == ["simulation 1", "no simulation"]


def test_a_wrong_name_is_refused(saved):
    with pytest.raises(UserInputError, match=r"simulators are \['lag'\], not \['leg'\]"):
        load(saved[0], simulators=[simulator(name="leg")])


def test_other_ranges_are_fitted_anew(saved):
    wider = simulator(constants={"lag": (0.1, 3.0), "gain": (1.0, 20.0)})
    constants = fitted_constants(load(saved[0], simulators=[wider]))
    assert constants["estimate"].tolist() == pytest.approx([0.5, 12], rel=0.02)


def test_an_older_release_can_tell_that_it_cannot_read_it(saved):
    assert '"version": 4' in json.dumps(json.loads(saved[0].read_text())["client"])
