from concurrent.futures import ThreadPoolExecutor
from itertools import product

import pandas as pd
import pytest
from ax import ChoiceParameterConfig, RangeParameterConfig
from ax.exceptions.core import SearchSpaceExhausted, UserInputError
from hypothesis import given, settings
from hypothesis import strategies as st

from ax_priorbo import Simulation, prior_strategy, recommend, revise, sweep
from tests.studies import (
    PARAMETERS,
    arms,
    attach,
    bowl,
    new_client,
    noisy_bowl,
    report,
    run,
    suggest,
    table,
)

KINDS = {
    "float": lambda name: RangeParameterConfig(name, (1, 10), "float"),
    "log": lambda name: RangeParameterConfig(name, (1, 10), "float", scaling="log"),
    "int": lambda name: RangeParameterConfig(name, (1, 10), "int"),
    "grid": lambda name: RangeParameterConfig(name, (1, 10), "float", step_size=0.5),
    "unordered": lambda name: ChoiceParameterConfig(name, [1, 2, 3, 4, 6], "int", is_ordered=False),
}
RULES = {
    "a * b <= 6": lambda a, b, c: a * b <= 6 + 1e-11,
    "a * b == 12": lambda a, b, c: abs(a * b - 12) < 1e-7,
    "a + b + c == 12": lambda a, b, c: abs(a + b + c - 12) < 1e-7,
    "a < c": lambda a, b, c: a < c,
    "(a - 3) ** 2 + (c - 4) ** 2 >= 1": lambda a, b, c: (a - 3) ** 2 + (c - 4) ** 2 >= 1 - 1e-11,
    "0.999 <= c / b <= 2.001": lambda a, b, c: 0.999 - 1e-11 <= c / b <= 2.001 + 1e-11,
}
# Each set leaves at least two settings, whatever the kinds.
SETS = [[text] for text in RULES] + [
    ["a * b == 12", "a < c"],
    ["a * b <= 6", "0.999 <= c / b <= 2.001"],
    ["a + b + c == 12", "a * b == 12"],
]


def cost(a, b, c):
    return float((a - 7) ** 2 + (b - 5) ** 2 + (c - 2) ** 2)


@pytest.mark.slow
@settings(max_examples=12)
@given(st.tuples(*[st.sampled_from(list(KINDS))] * 3), st.sampled_from(SETS), st.integers(1, 2))
def test_no_suggestion_breaks_a_rule(kinds, rules, batch):
    parameters = [KINDS[kind](name) for kind, name in zip(kinds, "abc", strict=True)]
    client = new_client(parameters=parameters, parameter_constraints=rules, initial_trials=2)
    tried = []
    while len(tried) < 4:
        try:
            trials = client.get_next_trials(max_trials=batch)
        except SearchSpaceExhausted:
            break
        if not trials:
            break
        for index, setting in trials.items():
            report(client, index, cost(**setting))
            tried.append(setting)
    assert len(tried) >= 2
    for setting in [*tried, recommend(client, untested=True).parameters]:
        assert all(RULES[text](**setting) for text in rules), setting


@pytest.mark.parametrize("rule", ["x * y <= 2", "x * y == 2"])
def test_the_search_finds_the_optimum_on_a_curve(simulations, rule):
    best = min(bowl(2 / y, y) for y in [8 + step / 100 for step in range(800)])
    client = new_client(simulations, parameter_constraints=[rule])
    run(client, 7)
    assert bowl(**recommend(client).parameters) == pytest.approx(best, abs=0.03)


def test_a_thin_region_is_found():
    client = new_client(parameter_constraints=["(x - 1) ** 2 + (y - 3) ** 2 <= 1e-6"])
    assert all((s["x"] - 1) ** 2 + (s["y"] - 3) ** 2 <= 1e-6 for s in run(client, 6))


def test_a_new_rule_keeps_old_settings_from_replicates_and_the_recommendation():
    client = new_client(replication="auto", confidence=0.9, budget=14)
    attach(client, 0.5, 12.0, 5.0)
    run(client, 2, noisy_bowl())
    revise(client, parameter_constraints=["x * y <= -1"])
    later = run(client, 8, noisy_bowl())
    assert len(set(arms(client)[3:])) < len(later)
    assert all(s["x"] * s["y"] <= -1 for s in [*later, recommend(client).parameters])


def test_a_sweep_meets_the_rules():
    client = new_client(parameter_constraints=["x ** 2 + (y / 10 - 1) ** 2 == 1", "x >= 0"])
    rows = sweep(client, bowl, 40, executor=ThreadPoolExecutor(1)).table
    assert len(rows) == 40
    assert (rows.x**2 + (rows.y / 10 - 1) ** 2).to_numpy() == pytest.approx(1)
    assert rows.x.min() >= -1e-12
    assert rows.y.max() - rows.y.min() > 15


def test_candidates_that_break_a_rule_are_passed_over():
    rows = pd.DataFrame(product([-1.0, 0.5, 1.0], [2.0, 12.0]), columns=["x", "y"])
    client = new_client(candidates=rows, parameter_constraints=["x * y >= 2"])
    assert {(s["x"], s["y"]) for s in run(client, 3)} == {(0.5, 12), (1, 2), (1, 12)}
    with pytest.raises(SearchSpaceExhausted):
        suggest(client)


def test_a_rule_can_name_a_fixed_parameter_and_a_fixed_value():
    parameters = [*PARAMETERS, ChoiceParameterConfig("most", [3.0], "float")]
    client = new_client(parameters=parameters, parameter_constraints=["x * y >= most"])
    assert suggest(client, fixed_parameters={"y": 2.0})["x"] >= 1.5
    with pytest.raises(UserInputError, match="No setting meets"):
        suggest(client, fixed_parameters={"y": 1.0})


@pytest.mark.parametrize(
    "rules", [["x * y >= 41"], ["x + y == 30"], ["x ** 2 == -1"], ["x * y == 4", "x * y == 5"]]
)
def test_an_empty_region_is_reported_before_any_table_is_emulated(rules):
    simulation = Simulation(table(bowl))
    with pytest.raises(UserInputError, match="No setting meets all parameter constraints"):
        suggest(new_client([simulation], parameter_constraints=rules))
    assert not simulation._emulators


def test_a_revision_that_leaves_nothing_is_undone():
    client = new_client()
    run(client, 1)
    with pytest.raises(UserInputError, match="No setting meets"):
        revise(client, parameter_constraints=["x * y >= 41"])
    assert len(run(client, 1)) == 1


def test_bad_rules_are_refused_by_name():
    with pytest.raises(UserInputError, match=r"names \['z'\].*\['x', 'y'\]"):
        suggest(new_client(parameter_constraints=["x * z <= 1"]))
    mode = ChoiceParameterConfig("mode", ["p", "pi"], "str", is_ordered=False)
    with pytest.raises(UserInputError, match=r"names \['mode'\]"):
        suggest(new_client(parameters=[*PARAMETERS, mode], parameter_constraints=["mode <= 1"]))
    with pytest.raises(UserInputError, match="not arithmetic"):
        prior_strategy(parameter_constraints=["sin(x) <= 1"])
    with pytest.raises(UserInputError, match="list of texts"):
        prior_strategy(parameter_constraints="x <= 1")
