from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import numpy as np
import pytest
from ax import ChoiceParameterConfig, Client, RangeParameterConfig
from ax.exceptions.core import AxWarning, UnsupportedError, UserInputError

from ax_priorbo import sweep
from tests.studies import new_client


def ranges(names, kind="float", high=1):
    return [RangeParameterConfig(name=n, bounds=(0, high), parameter_type=kind) for n in names]


def refined(client, function, rows=300, **options):
    with ThreadPoolExecutor(2) as threads:
        return sweep(
            client, function, rows, **{"refine": True, "executor": threads} | options
        ).table


def bowl(**values):
    return sum((value - 0.7) ** 2 for value in values.values())


@pytest.mark.parametrize(("objective", "factor"), [("-cost", 1), ("cost", -1e-9)])
def test_rows_surround_the_optimum_and_still_cover_the_space(objective, factor):
    client = new_client(parameters=ranges("abcdef"), objective=objective)
    table = refined(client, lambda **values: factor * bowl(**values))
    plain = refined(client, bowl, refine=False)
    assert len(table) == 300
    assert table[[*"abcdef"]][:90].equals(plain[[*"abcdef"]][:90])
    assert (table["cost"] / factor).min() < plain["cost"].min() / 5
    assert (table["cost"] / factor).median() < plain["cost"].quantile(0.05)
    assert table[[*"abcdef"]][-60:].std().min() > 0.04
    assert not client._experiment.trials


def test_rows_gather_at_the_limit_and_not_at_the_optimum_beyond_it():
    client = new_client(parameters=ranges("ab"), limits=["heat <= 0.3"])
    table = refined(client, lambda a, b: {"Cost": (bowl(a=a, b=b), np.inf), "heat": a})[-100:]
    assert table[["a", "b"]].median().tolist() == pytest.approx([0.3, 0.7], abs=0.04)


def test_several_objectives_get_rows_all_along_their_front():
    client = new_client(parameters=ranges("abc"), objective="-cost, gain")

    def model(a, b, c):
        return {"cost": a + 5 * bowl(b=b, c=c), "gain": 1000 * (a - 5 * bowl(b=b, c=c))}

    table = refined(client, model, 500)[-250:]
    assert bowl(b=table["b"], c=table["c"]).median() < 0.02
    assert np.histogram(table["a"], 4, (0, 1))[0].min() > 20


def test_a_context_is_covered_and_each_gets_its_own_optimum():
    client = new_client(parameters=ranges(["a", "b", "load"]), context=["load"])
    table = refined(client, lambda a, b, load: 20 * load + (a - load) ** 2 + bowl(b=b), 500)[-250:]
    assert np.histogram(table["load"], 4, (0, 1))[0].min() > 40
    assert (table["a"] - table["load"]).abs().median() < 0.12


@pytest.mark.parametrize("rule", ["a * b <= 0.3", "a + b == 1"])
def test_constraints_integers_and_categories_hold(rule):
    kind = ChoiceParameterConfig(
        name="kind", values=["p", "q", "r"], parameter_type="str", is_ordered=False
    )
    client = new_client(
        parameters=[*ranges("ab"), *ranges("mn", "int", 9), kind],
        constraints=["m + n <= 10"],
        parameter_constraints=[rule],
    )

    def model(a, b, m, n, kind):
        assert type(m) is type(n) is int
        return bowl(a=a, b=b, m=m / 10, n=n / 10) + (kind != "q")

    table = refined(client, model, 150)
    assert len(table.drop_duplicates()) == 150
    assert table.eval("m + n <= 10").all()
    assert table.eval("a * b <= 0.300001" if "*" in rule else "abs(a + b - 1) < 1e-6").all()
    assert 0.7 < (table["kind"][-80:] == "q").mean() < 1


def test_a_small_grid_is_run_once():
    table = refined(new_client(parameters=ranges("ab", "int", 3)), bowl, 200)
    assert len(table) == len(table.drop_duplicates()) == 16


def test_failed_calls_are_avoided_and_a_seed_repeats():
    def model(a, b):
        return bowl(a=a, b=b) if a > 0.5 else 1 / 0

    client = new_client(parameters=ranges("ab"))
    with pytest.warns(AxWarning, match="of 100 calls.*ZeroDivisionError"):
        first, again, other = (refined(client, model, 100, seed=seed) for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)
    assert first["cost"][30:].isna().mean() < 0.15
    with pytest.raises(UserInputError, match="Every call"):
        refined(client, lambda a, b: 1 / 0, 10)


def test_the_calls_of_a_round_run_together():
    pair = Barrier(2, timeout=20)  # 23 rows are a round of 7, and then rounds of 4
    calls = iter(range(23))

    def model(a, b):
        if next(calls) >= 7:
            pair.wait()
        return a

    assert refined(new_client(parameters=ranges("ab")), model, 23)["cost"].notna().all()


def test_what_cannot_be_refined_is_explained():
    client = Client()
    client.configure_experiment(ranges("ab"))
    with pytest.raises(UnsupportedError, match="configure_optimization"):
        refined(client, bowl)
    with pytest.raises(UserInputError, match="True or False"):
        refined(client, bowl, refine=100)
    client.configure_optimization(objective="-cost", outcome_constraints=["heat <= 1"])
    with pytest.warns(AxWarning, match=r"could not heed \['cost', 'heat'\]"):
        assert len(refined(client, lambda a, b: {"other": a}, 20)) == 20
    client.attach_baseline({"a": 0.5, "b": 0.5})
    client.configure_optimization(objective="-cost", outcome_constraints=["heat <= 1.1 * baseline"])
    with pytest.raises(UserInputError, match="baseline has no result"):
        refined(client, bowl)
