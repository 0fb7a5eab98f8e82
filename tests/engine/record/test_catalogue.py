import json

import numpy as np
import pandas as pd
import pytest
from ax import ChoiceParameterConfig, Client, RangeParameterConfig
from ax.exceptions.core import SearchSpaceExhausted, UserInputError

from ax_priorbo import load, prior_strategy, recommend, revise, save
from tests.studies import (
    PARAMETERS,
    arms,
    attach,
    bowl,
    finish,
    heated,
    new_client,
    noisy_bowl,
    run,
    suggest,
)


def rows(count, seed=0):
    points = np.random.default_rng(seed).uniform((-2, 0), (2, 20), (count, 2))
    return pd.DataFrame(points, columns=["x", "y"])


def are_listed(settings, frame):
    listed = set(map(tuple, frame[["x", "y"]].to_numpy().tolist()))
    return all((setting["x"], setting["y"]) in listed for setting in settings)


@pytest.mark.parametrize(
    ("method", "tables"), [("auto", 0), ("auto", 2), ("pik-ei", 1), ("kgcp", 0)]
)
def test_a_list_is_used_up_exactly_and_without_repeats(simulations, method, tables):
    frame = rows(9)
    client = new_client(
        simulations[:tables], candidates=pd.concat([frame, frame[:2]]), method=method
    )
    tried = [*run(client, 6), *client.get_next_trials(5).values()]
    assert are_listed(tried, frame)
    assert len(set(arms(client))) == len(tried) == 9
    with pytest.raises(SearchSpaceExhausted, match="No untried row of `candidates`"):
        suggest(client)


@pytest.mark.slow
def test_the_best_of_a_long_list_is_found(simulations):
    frame = rows(100_000)
    client = new_client(simulations, candidates=frame)
    tried = [*run(client, 8), *client.get_next_trials(2).values()]
    assert are_listed([*tried, recommend(client, untested=True).parameters], frame)
    assert len(set(arms(client))) == 10
    assert bowl(**recommend(client).parameters) < 5.05


def test_an_attached_setting_that_is_not_listed_only_informs():
    client = new_client(candidates=(frame := rows(30)), confidence=0.9, budget=14)
    attach(client, 0.5, 12.0, 5.0)
    finish(client, noisy_bowl(0.3))
    later = client.summarize()[1:].to_dict("records")
    assert are_listed([*later, recommend(client).parameters], frame)
    assert len(set(arms(client))) < len(arms(client))


@pytest.mark.parametrize("count", [300, 20_000])
def test_safety_holds_within_a_list(optimists, count):
    client = new_client(optimists, limits=["heat <= 3"], safety=0.95, candidates=rows(count))
    tried = run(client, 5, heated)
    assert are_listed(tried, rows(count))
    assert client.summarize()["heat"].max() <= 3


def test_every_kind_of_column_and_fixed_parameters():
    parameters = [
        ChoiceParameterConfig(
            "kind", ["pi", "fir"], "str", False, {"pi": ["gain"], "fir": ["taps"]}
        ),
        RangeParameterConfig("gain", (0, 3), "float", step_size=0.1),
        RangeParameterConfig("taps", (1, 10), "int", scaling="log"),
        ChoiceParameterConfig("on", [False, True], "bool", is_ordered=True),
    ]
    listed = [
        {"kind": "pi", "gain": 0.5, "on": True},
        {"kind": "fir", "taps": 7, "on": True},
        {"kind": "pi", "gain": 2.4, "on": False},
    ]
    frame = pd.DataFrame(listed).assign(price=3).rename(columns={"on": "On"})
    client = new_client(parameters=parameters, candidates=frame)
    assert suggest(client, fixed_parameters={"on": False}) == pytest.approx(listed[2])
    rest = client.get_next_trials(5).values()
    assert sorted(map(repr, rest)) == sorted(map(repr, listed[:2]))
    with pytest.raises(UserInputError, match=r"No setting meets.*candidates and fixed values"):
        suggest(client, fixed_parameters={"kind": "fir", "on": False})


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (rows(5).drop(columns="y"), r"no column for \['y'\], only \['x'\]"),
        (rows(5).assign(x=[0, 1, 2.5, 3, 0]), "2 of the 5 rows.*first row 3: {'x': 2.5"),
        (rows(5).assign(y=[1, np.nan, 1, 1, 1]), "first row 2"),
        (rows(5).assign(y=[1, 1, 1, "high", 1]), "first row 4.*'high'"),
        (rows(5).assign(x=2.0, y=19.0), "break its constraints"),
        (rows(0), "has 0 rows"),
        (rows(100_001), "from 1 to 100,000"),
        (rows(5).to_numpy(), "DataFrame.*not ndarray"),
    ],
)
def test_a_faulty_list_is_explained(frame, message):
    with pytest.raises(UserInputError, match=message):
        suggest(new_client(constraints=["x + y <= 20.5"], candidates=frame))


def test_the_list_is_copied_saved_and_kept_by_revise(tmp_path):
    client, path = Client(), tmp_path / "study.json"
    client.configure_experiment(PARAMETERS)
    client.configure_optimization("-cost")
    client.set_generation_strategy(prior_strategy(candidates=(frame := rows(40)), seed=0))
    frame["x"] = 0.0
    run(client, 6)
    revise(client, budget=20)
    save(client, path)
    client.save_to_json_file(str(tmp_path / "ax.json"))
    others = load(path), Client.load_from_json_file(str(tmp_path / "ax.json"))
    assert suggest(others[0]) == suggest(others[1]) == (setting := suggest(client))
    assert are_listed([setting], rows(40))
    assert json.loads(path.read_text())["client"]["generation_strategy"]["nodes"][0]["version"] == 2
