from itertools import pairwise, product

import numpy as np
import pandas as pd
import pytest
from ax import ChoiceParameterConfig, RangeParameterConfig
from ax.exceptions.core import UserInputError
from hypothesis import given, settings
from hypothesis import strategies as st

from ax_priorbo import prior_strategy, recommend, revise
from tests.studies import (
    PARAMETERS,
    arms,
    attach,
    bowl,
    finish,
    heated,
    new_client,
    noisy_bowl,
    record,
    report,
    run,
    suggest,
)

KINDS = [
    RangeParameterConfig("y", (1, 20), "float"),
    RangeParameterConfig("y", (1, 20), "float", scaling="log"),
    RangeParameterConfig("y", (1, 20), "int"),
    RangeParameterConfig("y", (1, 20_000), "int", scaling="log"),
    RangeParameterConfig("y", (1, 20), "float", step_size=0.1),
    ChoiceParameterConfig("y", [1, 2, 4, 6, 7, 9, 11, 12], "int", is_ordered=True),
]
OPTIONS = [
    {},
    {"replication": "ocba"},
    {"confidence": 0.9, "budget": 8},
    {"parameter_constraints": ["x * y <= 3"]},
    {"method": "ensemble"},
    {"drift": True},
]


def path(client):
    return [arm.parameters for t in client._experiment.trials.values() for arm in t.arms]


def longest_step(client, name):
    return max(abs(a[name] - b[name]) for a, b in pairwise(path(client)))


@pytest.mark.slow
@settings(max_examples=12)
@given(
    kind=st.sampled_from(KINDS),
    options=st.sampled_from(OPTIONS),
    steps=st.tuples(st.sampled_from([0.07, 0.3, 1.0]), st.sampled_from([2, 2.7])),
    batches=st.lists(st.integers(1, 3), min_size=3, max_size=3),
    failing=st.integers(0, 7),
)
def test_no_suggestion_breaks_max_step(kind, options, steps, batches, failing):
    max_step, plant = dict(zip("xy", steps, strict=True)), noisy_bowl()
    client = new_client(
        parameters=[PARAMETERS[0], kind], max_step=max_step, initial_trials=3, **options
    )
    attach(client, -1.9, 2 if kind.parameter_type == "int" else 2.0, plant(-1.9, 2))
    for batch in batches:
        for index, setting in client.get_next_trials(max_trials=batch).items():
            report(client, index, None if index == failing else plant(**setting))
    assert len(path(client)) >= 4
    assert longest_step(client, "x") <= max_step["x"]
    assert longest_step(client, "y") <= max_step["y"] + 1e-12


def test_a_far_optimum_is_reached_with_no_trial_to_spare(simulations):
    client = new_client(simulations[:1], max_step={"x": 0.4, "y": 3})
    attach(client, -1.5, 2.0, bowl(-1.5, 2.0))
    costs = [bowl(**setting) for setting in run(client, 6)]
    assert costs[:5] == sorted(costs[:5], reverse=True)
    assert min(costs) < 5.2  # it takes five steps in x to get there
    assert record(client, 1)["towards"]["x"] > -1.1


def test_a_free_parameter_goes_to_its_best_on_the_way(simulations):
    client = new_client(simulations[:1], max_step={"x": 0.2})
    attach(client, -1.0, 2.0, bowl(-1.0, 2.0))
    assert suggest(client) == pytest.approx({"x": -0.8, "y": 12}, rel=0.2)


@pytest.mark.slow
def test_the_steps_are_safe(optimists):
    client = new_client(optimists, limits=["heat <= 3"], safety=0.95, max_step={"x": 0.5, "y": 3})
    attach(client, -1.5, 2.0, heated(-1.5, 2.0))
    results = [heated(**setting) for setting in run(client, 8, heated)]
    assert max(result["heat"] for result in results) <= 3
    assert min(result["cost"] for result in results) < 8
    assert longest_step(client, "x") <= 0.5


def test_identification_walks_to_a_far_contender():
    def twins(x, y):
        return float((abs(x) - 1) ** 2 + rng.normal(0, 0.1))

    rng = np.random.default_rng(0)
    client = new_client(max_step={"x": 0.7}, confidence=0.999, tolerance=0.001, budget=16)
    for x in (-2.0, -1.0, 0.0, 2.0, 1.0) * 2:
        attach(client, x, 10.0, twins(x, 10.0))
    revise(client, budget=12)
    attach_at = client.attach_trial({"x": 2.0, "y": 10.0})
    report(client, attach_at, 1.0)
    finish(client, twins)
    step = record(client, attach_at + 1)
    assert (step["phase"], abs(step["towards"]["x"])) == ("identify", 1)
    assert 1.3 <= path(client)[-1]["x"] < 2


def test_a_study_with_small_steps_reaches_its_confidence():
    client = new_client(max_step={"x": 0.5, "y": 3}, confidence=0.8, tolerance=0.5, budget=30)
    assert "complete after" in finish(client, noisy_bowl(0.3))
    assert len(set(arms(client))) < len(arms(client))
    assert longest_step(client, "x") <= 0.5
    assert bowl(**recommend(client).parameters) < 5.5


def test_the_arms_of_one_trial_follow_each_other():
    client = new_client(max_step={"x": 0.2})
    attach(client, -2.0, 2.0, 14.0)
    ((run_,),) = client._generation_strategy.gen(client._experiment, n=3)
    steps = np.diff([-2.0, *(arm.parameters["x"] for arm in run_.arms)])
    assert len(steps) == 3
    assert np.abs(steps).max() <= 0.2


def test_candidates_are_reached_row_by_row(simulations):
    rows = pd.DataFrame(product(np.linspace(-2, 2, 9), [4.0, 12.0]), columns=["x", "y"])
    client = new_client(simulations[:1], candidates=rows, max_step={"x": 0.5})
    attach(client, -2.0, 4.0, bowl(-2.0, 4.0))
    assert [setting["x"] for setting in run(client, 4)] == [-1.5, -1, -0.5, 0]


def test_revise_changes_and_removes_the_limit():
    client = new_client()
    attach(client, -2.0, 0.0, 15.0)
    revise(client, max_step={"y": 1})
    assert suggest(client)["y"] == pytest.approx(1)
    revise(client, max_step={})
    assert suggest(client)["y"] == 10


@pytest.mark.parametrize(
    ("max_step", "message"),
    [
        ({"z": 1}, r"names 'z'.*\['x', 'n', 'mode'\]"),
        ({"mode": 1}, "not ordered numbers"),
        ({"n": 0.5}, "up to 1 apart"),
        ({"x": 0}, "fixed_parameters"),
        ({"x": -1}, "from 0 up"),
        (0.2, "a step for each parameter"),
    ],
)
def test_a_step_that_means_nothing_is_refused(max_step, message):
    whole = RangeParameterConfig("n", (1, 9), "int")
    mode = ChoiceParameterConfig("mode", ["p", "pi"], "str", is_ordered=False)
    with pytest.raises(UserInputError, match=message):
        suggest(new_client(parameters=[PARAMETERS[0], whole, mode], max_step=max_step))


def test_a_trial_that_no_step_can_make_is_refused():
    client = new_client(max_step={"x": 0.5})
    attach(client, 0.0, 5.0, 9.0)
    with pytest.raises(UserInputError, match=r"cannot be fixed at 1\.0"):
        suggest(client, fixed_parameters={"x": 1.0})
    client._experiment.search_space["x"].update_range(lower=1.0)
    with pytest.raises(UserInputError, match="does not reach the search space"):
        suggest(client)
    with pytest.raises(UserInputError, match="measured, not chosen"):
        prior_strategy(context=["x"], max_step={"x": 1})
