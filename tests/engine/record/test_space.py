import math

import numpy as np
import pandas as pd
import pytest
from ax import ChoiceParameterConfig, RangeParameterConfig
from ax.core import (
    ChoiceParameter,
    FixedParameter,
    ParameterConstraint,
    ParameterType,
    RangeParameter,
    SearchSpace,
)
from ax.core.parameter import DerivedParameter
from ax.exceptions.core import DataRequiredError, SearchSpaceExhausted, UserInputError
from hypothesis import given
from hypothesis import strategies as st

from ax_priorbo import Simulation, recommend
from ax_priorbo.engine.record.parameters import Choice, Range
from tests.studies import (
    PARAMETERS,
    attach,
    attach_random,
    bowl,
    finish,
    new_client,
    noisy_bowl,
    report,
    run,
    suggest,
)

FLOAT, INT = ParameterType.FLOAT, ParameterType.INT
pytestmark = pytest.mark.filterwarnings("ignore:Parameterization:RuntimeWarning")


def on(parameters, constraints=(), **options):
    client = new_client(**options)
    client._experiment.search_space = SearchSpace(parameters, list(constraints))
    return client


def distinct(settings):
    return len(pd.DataFrame(settings).round(9).drop_duplicates())


@given(
    st.sampled_from([-1.0, 0.0, 0.3, 1e3]),
    st.sampled_from([1e-6, 0.001, 0.1, 0.3, 0.7]),
    st.integers(0, 900),
)
def test_a_grids_level_is_found_from_its_decimal_form_and_printed_in_it(lower, step, place):
    lower = lower if step > 1e-6 else 0.0
    grid = Choice("a", tuple(np.arange(lower, lower + 950 * step, step).tolist()), ordered=True)
    typed = round(lower + place * step, 7)
    assert grid.read(typed) == grid.values[place] == grid.value_at(grid.coordinate(typed))
    assert repr(grid.tidy(grid.values[place])) == repr(typed + 0.0)
    assert not grid.allows(grid.read(typed + step / 10))


@given(st.sampled_from(["linear", "log", "logit"]), st.floats(0.001, 0.4), st.floats(0.5, 0.999))
def test_bounds_and_values_survive_the_way_through_the_coordinates(scale, lower, upper):
    parameter = Range("a", lower, upper, scale=scale)
    low, middle, high = map(parameter.coordinate, (lower, 0.45, upper))
    assert [parameter.value_at(low), parameter.value_at(high)] == [lower, upper]
    assert parameter.value_at(middle) == pytest.approx(0.45, rel=1e-12)


@pytest.mark.parametrize(("scaling", "value"), [("linear", 18.2), ("log", 0.7), ("log", 31.0)])
def test_a_fixed_value_comes_back_exactly_and_can_be_replicated(scaling, value):
    room = RangeParameterConfig("room", (0.1, 40), "float", scaling=scaling)
    client, plant = new_client(parameters=[*PARAMETERS, room], replication="fixed"), noisy_bowl()
    for _ in range(7):
        ((index, setting),) = client.get_next_trials(1, fixed_parameters={"room": value}).items()
        report(client, index, plant(setting["x"], setting["y"]))
    trials = client.summarize()
    assert set(trials["room"]) == {value}
    assert trials["arm_name"].value_counts().tolist() == [5, 2]
    assert suggest(client, fixed_parameters={"room": 1.1})["room"] == 1.1


@pytest.mark.parametrize(
    ("fixed", "message"),
    [
        ({"z": 1.0}, r"Cannot fix 'z'.*\['x', 'y'\]"),
        ({"x": 2.5}, "Cannot fix 'x' at 2.5, which the search space does not allow"),
        ({"x": "1"}, "does not allow"),
        ({"x": math.nan}, "does not allow"),
        ({"x": 2.0, "y": 20.0}, "No setting meets all parameter constraints"),
        ({"y": 19.5}, "No setting meets all parameter constraints"),
    ],
)
def test_a_value_that_cannot_be_fixed_is_refused(fixed, message):
    client = new_client(constraints=["x + y <= 15"])
    with pytest.raises(UserInputError, match=message):
        suggest(client, fixed_parameters=fixed)
    assert not client._experiment.trials


def test_a_typed_value_is_its_grids_level_so_it_is_recommended_and_not_suggested_again():
    client = new_client(parameters=[RangeParameterConfig("a", (0, 3), "float", step_size=0.1)])
    for a in (1.5, 0.3, 2.3, 2.9, 0.7):
        report(client, client.attach_trial({"a": a}), (a - 2.3) ** 2)
    best = recommend(client).parameters
    assert best == {"a": pytest.approx(2.3)}
    assert client.predict([best])[0]["cost"][0] == pytest.approx(0, abs=0.05)
    assert len(client.get_next_trials(40)) == 31 - 5
    assert distinct(client.summarize()["a"]) == 31


def test_rounded_parameters_are_a_grid():
    client = on([RangeParameter("a", FLOAT, 2.0, 3.0, digits=1)])
    tried = run(client, 11, lambda a: (a - 2.43) ** 2)
    assert sorted(repr(s["a"]) for s in tried) == [*(f"2.{k}" for k in range(10)), "3.0"]
    assert recommend(client).parameters == {"a": 2.4}
    with pytest.raises(SearchSpaceExhausted):
        suggest(client)


@pytest.mark.parametrize(
    "parameter",
    [
        RangeParameter("a", INT, 1, 10**9, log_scale=True),
        RangeParameter("a", FLOAT, 0.01, 1e4, log_scale=True, digits=2),
    ],
    ids=["integer", "digits"],
)
def test_a_grid_too_fine_to_list_gives_no_repeats(parameter):
    tried = run(on([parameter]), 10, lambda a: math.log(a))
    assert {"a": parameter.lower} in tried
    assert distinct(tried) == 10
    assert all(parameter.cast(setting["a"]) == setting["a"] for setting in tried)


def test_a_logit_scale_serves_tables_suggestions_and_predictions():
    def plant(a):
        return (np.log(a / (1 - a)) - 4) ** 2

    rows = 1 / (1 + np.exp(-np.linspace(-7, 7, 40)))
    table = Simulation(pd.DataFrame({"a": rows, "cost": plant(rows)}))
    client = on([RangeParameter("a", FLOAT, 0.001, 0.999, logit_scale=True)], simulations=[table])
    assert plant(**run(client, 4, plant)[0]) < 0.01
    report(client, client.attach_trial({"a": 0.9}), plant(0.9))
    assert client.predict([{"a": 0.9}])[0]["cost"][0] == pytest.approx(plant(0.9), abs=0.1)


def best_of_old(client):
    attach_random(client, 6, noisy_bowl(0.1))
    attach(client, 0.5, 12.0, 5.0)
    assert recommend(client).parameters == {"x": 0.5, "y": 12.0}
    return client._experiment


EDITS = {
    "narrowed": (lambda e: e.search_space["x"].update_range(upper=0.0), lambda x, y: x <= 0),
    "constrained": (
        lambda e: e.search_space.add_parameter_constraints([ParameterConstraint("x + y <= 9")]),
        lambda x, y: x + y <= 9 + 1e-8,
    ),
    "disabled": (lambda e: e.disable_parameters_in_search_space({"x": 0.3}), lambda x, y: x == 0.3),
    "made fixed": (
        lambda e: e.search_space.update_parameter(FixedParameter("x", FLOAT, 0.3)),
        lambda x, y: x == 0.3,
    ),
    "rounded": (lambda e: e.search_space["x"].set_digits(0), lambda x, y: x == round(x)),
    "made a choice": (
        lambda e: e.search_space.update_parameter(ChoiceParameter("x", FLOAT, [0.0, 1.0], True)),
        lambda x, y: x in (0, 1),
    ),
    "made logarithmic": (
        lambda e: e.search_space["x"].update_range(lower=0.6).set_log_scale(True),
        lambda x, y: x >= 0.6,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("edit", EDITS)
def test_new_trials_replicates_and_the_recommendation_obey_an_edited_space(edit):
    client, (change, allowed) = new_client(confidence=0.99, budget=15), EDITS[edit]
    change(best_of_old(client))
    finish(client, noisy_bowl(0.1))
    later = client.summarize()[["x", "y"]][7:].to_dict("records")
    assert distinct(later) < len(later)
    picks = [recommend(client, untested=untested).parameters for untested in (False, True)]
    assert all(allowed(**setting) for setting in (*later, *picks))


def test_trials_at_other_values_of_a_disabled_parameter_still_inform():
    client = attach_random(new_client(), 20)
    client._experiment.disable_parameters_in_search_space({"x": 0.3})
    with pytest.raises(DataRequiredError, match="inside the search space"):
        recommend(client)
    best = recommend(client, untested=True).parameters
    assert best == {"x": 0.3, "y": pytest.approx(12, abs=1)}


def test_earlier_trials_gain_the_parameters_that_are_added():
    client = new_client(replication="fixed")
    added = [
        RangeParameter("z", FLOAT, 0.0, 1.0, backfill_value=0.25),
        DerivedParameter("sum", FLOAT, "x + y"),
    ]
    best_of_old(client).add_parameters_to_search_space(added)
    assert recommend(client).parameters == {"x": 0.5, "y": 12.0, "z": 0.25, "sum": 12.5}
    repeats = run(client, 5, lambda x, y, **_: bowl(x, y))
    assert distinct(repeats[:4]) == 1 < distinct(repeats)
    assert all(setting.keys() == {"x", "y", "z", "sum"} for setting in repeats)


def test_a_category_that_is_gone_is_neither_recommended_nor_repeated():
    kind = ChoiceParameterConfig("kind", [*"abcd"], "str", is_ordered=False)
    client = new_client(parameters=[kind, PARAMETERS[0]], replication="fixed")
    for label, cost in zip("abc", (1.0, 2.0, 3.0), strict=True):
        report(client, client.attach_trial({"kind": label, "x": 0.0}), cost)
    client._experiment.search_space["kind"].set_values([*"dcb"])
    assert recommend(client).parameters == suggest(client) == {"kind": "b", "x": 0.0}
    assert client.predict([{"kind": "c", "x": 0.0}])[0]["cost"][0] == pytest.approx(3, abs=0.1)
