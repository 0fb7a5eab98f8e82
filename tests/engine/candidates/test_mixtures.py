from concurrent.futures import ThreadPoolExecutor
from itertools import product

import pandas as pd
import pytest
import torch
from ax.core import ChoiceParameter, ParameterConstraint, ParameterType, RangeParameter, SearchSpace
from ax.exceptions.core import SearchSpaceExhausted, UserInputError
from hypothesis import given
from hypothesis import strategies as st

from ax_priorbo import recommend, sweep
from ax_priorbo.engine.candidates.constraints import nearest_feasible
from tests.studies import new_client, run, suggest

FLOAT, INT = ParameterType.FLOAT, ParameterType.INT
PAIR = ["a + b + c <= 100", "2 * a + 2 * b + 2 * c >= 200"]
KINDS = {
    "f": lambda name: RangeParameter(name, FLOAT, 0, 100),
    "i": lambda name: RangeParameter(name, INT, 0, 100),
    "d": lambda name: RangeParameter(name, FLOAT, 0, 100, digits=1),
    "D": lambda name: RangeParameter(name, FLOAT, 0, 100, digits=5),
    "c": lambda name: ChoiceParameter(name, INT, [0, 7, 20, 33, 50, 90], is_ordered=True),
}
pytestmark = pytest.mark.filterwarnings("error::ax.exceptions.core.AxOptimizationWarning")


def mixture(kinds, rules=PAIR, **options):
    client = new_client(**options)
    client._experiment.search_space = SearchSpace(
        [KINDS[kind](name) for kind, name in zip(kinds, "abcde", strict=False)],
        [ParameterConstraint(equality=r) if "==" in r else ParameterConstraint(r) for r in rules],
    )
    return client


def plant(a, b, c, **others):
    return ((a - 50) ** 2 + (b - 30) ** 2 + (c - 20) ** 2) / 100 + sum(others.values()) / 100


def check(client, settings):
    space = client._experiment.search_space
    assert all(map(space.check_membership, settings))
    assert all(space[k].cast(v) == v for setting in settings for k, v in setting.items())
    assert len(pd.DataFrame(settings).round(7).drop_duplicates()) == len(settings)


@pytest.mark.slow
@pytest.mark.parametrize("kinds", ["fff", "iii", "iif", "ddd", "DDD", "cic", "iiif"])
@pytest.mark.parametrize(
    "rules",
    [PAIR, ["a + b + c == 100"]],
    ids=["pair", "equality"],
)
def test_a_mixture_is_searched_on_its_plane(kinds, rules):
    client = mixture(kinds, rules)
    tried = run(client, 4 * len(kinds) + 1 if rules is PAIR else 7, plant)
    check(client, [*tried, *client.get_next_trials(2).values()])
    check(client, [recommend(client, untested=True).parameters])
    best = plant(**recommend(client).parameters)
    assert best < 1 if rules is PAIR else best <= min(plant(**setting) for setting in tried[:5])


@pytest.mark.parametrize(
    ("kinds", "rules"),
    [
        ("ffff", ["a + b + c + d == 100", "a - 2 * b == 0", "c <= 30"]),
        ("iiii", ["3 * a + 7 * b + 11 * c == 301", "a + d <= 40"]),
        ("fff", ["a + b <= 100", "a >= 60", "b >= 40"]),  # which leave one value each
        ("fff", ["a + b + c <= 100.001", "a + b + c >= 100"]),
        ("fff", ["a + b + c == 100", "2 * a + 2 * b + 2 * c == 200", *PAIR]),
    ],
)
def test_other_thin_regions(kinds, rules):
    client = mixture(kinds, rules, initial_trials=3)
    check(client, run(client, 6, plant))


@pytest.mark.parametrize("kinds", ["fff", "iii"])
def test_a_fixed_share_leaves_the_rest_to_the_others(kinds):
    client = mixture(kinds, initial_trials=2)
    run(client, 3, plant)
    batch = [*client.get_next_trials(3, fixed_parameters={"a": 37}).values()]
    check(client, batch)
    assert {setting["a"] for setting in batch} == {37}
    assert suggest(client, fixed_parameters={"a": 12, "b": 80})["c"] == pytest.approx(8)


def test_a_few_settings_in_a_vast_grid_are_all_found():
    client = mixture("iii", ["a + b + c == 3"])
    check(client, run(client, 10, plant))
    with pytest.raises(SearchSpaceExhausted):
        suggest(client)


@pytest.mark.parametrize(
    ("kinds", "rules"), [("fff", ["a + b + c == 301"]), ("iii", ["2 * a + 4 * b == 101"])]
)
def test_an_empty_region_is_reported(kinds, rules):
    with pytest.raises(UserInputError, match="No setting meets all parameter constraints"):
        suggest(mixture(kinds, rules))


@pytest.mark.parametrize("kinds", ["fff", "iii"])
def test_a_swept_table_covers_a_mixture_and_guides_it(kinds):
    with ThreadPoolExecutor(1) as thread:
        simulation = sweep(client := mixture(kinds), plant, 80, executor=thread)
    check(client, simulation.table[[*"abc"]].to_dict("records"))
    assert len(simulation.table) > 70
    assert plant(**suggest(mixture(kinds, simulations=[simulation]))) < 0.5


@given(st.tuples(*[st.integers(1, 7)] * 3), st.integers(0, 40), st.tuples(*[st.integers(0, 4)] * 2))
def test_the_repair_agrees_with_enumeration(weights, total, start):
    uneven = torch.tensor([0.0, 0.25, 1.0]).double()
    grid = torch.tensor([*product(even := [0, 0.25, 0.5, 0.75, 1], even, uneven.tolist())])
    row = 4 * torch.tensor(weights).double()
    feasible = grid.double()[grid.double() @ row == total]
    x, box = torch.tensor([*start, 1]).double() / 4, torch.tensor([[0.0] * 3, [1.0] * 3]).double()
    rule = (torch.arange(3), row, float(total))
    found = nearest_feasible(x, [], [rule], box, {2: uneven}, {0: 0.25, 1: 0.25})
    assert (found is None) == (not len(feasible))
    if found is not None:
        assert (feasible == found).all(dim=-1).any()
        assert 0.8 * (found - x).abs().sum() <= (feasible - x).abs().sum(dim=-1).min()
