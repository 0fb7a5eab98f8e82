import numpy as np
import pandas as pd
import pytest
from ax import ChoiceParameterConfig, RangeParameterConfig
from ax.api.configs import DerivedParameterConfig
from ax.exceptions.core import SearchSpaceExhausted, UnsupportedError, UserInputError
from hypothesis import given, settings
from hypothesis import strategies as st

from ax_priorbo import Simulation, load, recommend, save, trust
from tests.studies import (
    PARAMETERS,
    attach,
    attach_random,
    bowl,
    heated,
    new_client,
    report,
    run,
    suggest,
)


def test_a_weighted_sum_is_one_objective(optimists):
    client = new_client(optimists[:1], objective="-cost - 4 * heat", confidence=0.9)
    run(client, 9, heated)
    x, y = np.meshgrid(np.linspace(-2, 2, 200), np.linspace(0, 20, 200))
    best = recommend(client)
    assert best.mean == pytest.approx(-(bowl(x, y) + 4 * heated(x, y)["heat"]).min(), abs=0.1)
    assert trust(client)["weight"].idxmax() == "0.3 too cool"
    assert set(client.predict([best.parameters])[0]) == {"cost", "heat"}


@pytest.mark.slow
def test_several_objectives_spread_along_the_front(optimists, tmp_path):
    client = new_client(optimists, objective="-cost, -heat", limits=["cost <= 12", "heat <= 4"])
    run(client, 8, heated)
    batch = client.get_next_trials(max_trials=3)
    for index, setting in batch.items():
        report(client, index, heated(**setting))
    front = [setting for setting, *_ in client.get_pareto_frontier()]
    costs = sorted(bowl(**setting) for setting in front)
    assert len(front) >= 6
    assert costs[0] < 5.6
    assert 10 < costs[-1] <= 12.1
    # The true front runs from the optimum along the heat's gradient, in the bowl's own scale.
    assert np.median([abs(s["y"] - 12 - 2.5 * (s["x"] - 0.5)) for s in front]) < 1
    assert trust(client)["weight"].sum() == pytest.approx(1)
    assert len(recommend(client).settings) >= 6
    save(client, tmp_path / "study.json")
    assert suggest(load(tmp_path / "study.json")) == suggest(client)


def test_three_objectives_need_neither_tables_nor_thresholds():
    client = new_client(objective="-cost, -heat, wear")
    run(client, 7, lambda x, y: heated(x, y) | {"wear": y})
    assert len(client.get_pareto_frontier()) >= 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "kgcp"}, "serves one objective"),
        ({"replication": "ocba"}, "ranks the settings by one objective"),
    ],
)
def test_what_cannot_serve_several_objectives_says_so_at_once(options, message):
    with pytest.raises(UnsupportedError, match=message):
        suggest(new_client(objective="-cost, -heat", **options))


@pytest.mark.slow
@pytest.mark.parametrize(
    "limits", [["heat <= 1.5 * baseline"], ["2 * heat - wear <= 5"], ["heat <= 3", "heat >= 2.5"]]
)
def test_every_kind_of_outcome_constraint_binds(limits, optimists):
    def plant(x, y):
        return heated(x, y) | {"wear": 1.0}

    client = new_client(optimists[:1], objective="-cost")
    report(client, client.attach_baseline({"x": -1.0, "y": 10.0}), plant(-1.0, 10.0))
    client.configure_optimization("-cost", limits)
    run(client, 9, plant)
    for best in (recommend(client).parameters, client.get_best_parameterization()[0]):
        assert 2.7 < heated(**best)["heat"] <= 3.01


def test_dependent_parameters_count_only_where_they_exist():
    def plant(kind, gain=None, taps=None):
        return 1 + (gain - 1) ** 2 if kind == "pi" else ((taps - 6) / 4) ** 2

    rng = np.random.default_rng(0)
    rows = [{"kind": "pi", "gain": g} for g in rng.uniform(0, 3, 60)]
    rows += [{"kind": "fir", "taps": n} for n in range(1, 11)]
    children = {"pi": ["gain"], "fir": ["taps"]}
    parameters = [
        ChoiceParameterConfig("kind", ["pi", "fir"], "str", False, children),
        RangeParameterConfig("gain", (0, 3), "float"),
        RangeParameterConfig("taps", (1, 10), "int"),
    ]
    table = Simulation(pd.DataFrame([row | {"cost": plant(**row)} for row in rows]))
    client = new_client([table], parameters=parameters)
    tried = run(client, 7, plant)
    assert len({tuple(sorted(setting.items())) for setting in tried}) == 7
    assert tried[0] == recommend(client).parameters == {"kind": "fir", "taps": 6}
    assert client.predict([tried[0]])[0]["cost"][0] == pytest.approx(0, abs=0.05)


def test_a_derived_parameter_follows_the_others(simulations):
    total = DerivedParameterConfig("total", "x + 2 * y", "float")
    client = new_client(simulations, parameters=[*PARAMETERS, total])
    run(client, 3, lambda x, y, total: bowl(x, y))
    best = recommend(client).parameters
    assert best["total"] == pytest.approx(best["x"] + 2 * best["y"])


GRID = [RangeParameterConfig(name, (0, 2), "int") for name in "xy"]


def test_a_batch_is_cut_to_what_a_constrained_grid_has_left():
    client = new_client(parameters=GRID, constraints=["x + y <= 2"])
    run(client, 2)
    assert len(client.get_next_trials(max_trials=9)) == 4
    with pytest.raises(SearchSpaceExhausted):
        suggest(client)


def test_a_batch_that_fixed_parameters_cannot_fill_says_how_many_there_are():
    client = new_client(parameters=GRID)
    with pytest.raises(UserInputError, match="max_trials=3"):
        client.get_next_trials(max_trials=5, fixed_parameters={"x": 1})
    assert len(client.get_next_trials(max_trials=3, fixed_parameters={"x": 1})) == 3


KINDS = [
    RangeParameterConfig("rate", (1e-3, 10), "float", scaling="log"),
    RangeParameterConfig("stepped", (0, 1), "float", step_size=0.25),
    ChoiceParameterConfig("kind", [*"abc"], "str", is_ordered=False),
    ChoiceParameterConfig("size", [1, 4, 50], "int", is_ordered=True),
    ChoiceParameterConfig("unit", ["m"], "str"),
]


@settings(max_examples=12)
@given(
    st.lists(st.sampled_from(KINDS), unique_by=lambda kind: kind.name, max_size=3),
    st.sampled_from(["int", "float"]),
    st.tuples(st.sampled_from([-2, 1, 3]), st.sampled_from(["<=", ">="]), st.integers(1, 9)),
    st.integers(0, 99),
)
def test_every_suggestion_is_inside_the_space_and_its_constraints(others, kind, rule, seed):
    ranges = [RangeParameterConfig("x", (-2, 2), "float"), RangeParameterConfig("y", (0, 20), kind)]
    constraint = "{} * x + y {} {}".format(*rule)
    client = new_client(
        parameters=ranges + others, constraints=[constraint], initial_trials=2, seed=seed
    )
    tried = run(client, 2, lambda x, y, **_: bowl(x, y))
    tried += client.get_next_trials(max_trials=2).values()
    assert all(map(client._experiment.search_space.check_membership, tried))
    assert len({tuple(sorted(setting.items())) for setting in tried}) == 4


@settings(max_examples=6)
@given(
    st.sampled_from([1e-12, 1e-3, 7.0, 1e12]), st.floats(-5, 5), st.booleans(), st.integers(3, 8)
)
def test_trust_ignores_the_objectives_units_and_the_tables_order(
    simulations, factor, shift, flip, count
):
    usual = trust(attach_random(new_client(simulations), count))["weight"]
    other = new_client(simulations[::-1] if flip else simulations)
    attach_random(other, count, lambda x, y: factor * (bowl(x, y) + shift))
    assert trust(other)["weight"].to_dict() == pytest.approx(usual.to_dict(), abs=2e-3)


@pytest.mark.filterwarnings("ignore:Parameterization:RuntimeWarning")
def test_history_outside_the_bounds_informs_but_is_never_recommended():
    narrow = [RangeParameterConfig("x", (-2.0, 0.0), "float"), PARAMETERS[1]]
    client = new_client(parameters=narrow, initial_trials=1)
    for x, y in [(0.2, 12.0), (0.2, 4.0), (0.2, 19.0), (1.5, 12.0)]:
        attach(client, x, y, bowl(x, y))
    assert client.predict([{"x": 0.0, "y": 12.0}])[0]["cost"][0] == pytest.approx(6.2, abs=1)
    assert all(setting["x"] <= 0 for setting in run(client, 3))
    assert recommend(client).parameters["x"] <= 0
