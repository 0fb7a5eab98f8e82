import math

import numpy as np
import pytest
from ax.exceptions.core import AxWarning

from ax_priorbo import recommend
from tests.studies import (
    arms,
    attach,
    attach_random,
    bowl,
    heated,
    new_client,
    run,
    suggest,
)


def best_after(client, trials):
    run(client, trials)
    return recommend(client)


@pytest.mark.parametrize(("tables", "outcome"), [(0, None), (1, math.nan)])
@pytest.mark.slow
def test_a_region_that_keeps_failing_is_left_alone(simulations, tables, outcome):
    client = new_client(simulations[:tables])
    tried = run(client, 26, lambda x, y: outcome if x > 0 else bowl(x, y))
    assert sum(setting["x"] > 0 for setting in tried[-12:]) <= 3
    assert bowl(**recommend(client).parameters) < 7  # 6.18 at the edge


def test_a_chance_failure_at_the_optimum_does_not_hide_it(simulations):
    client = new_client(simulations[:1])
    run(client, 1, lambda x, y: None)
    run(client, 12)
    assert bowl(**recommend(client).parameters) < 5.1


def test_a_wildly_bad_result_does_not_flatten_the_rest(simulations):
    client = attach_random(new_client(simulations), 8)
    attach(client, -1.9, 1.0, 1e9)
    with pytest.warns(AxWarning, match="Trial 8 has cost = 1e.09, far from all other") as caught:
        assert bowl(**best_after(client, 6).parameters) < 5.1
    assert sum(warning.category is AxWarning for warning in caught) == 1
    assert client.summarize()["cost"][8] == 1e9


@pytest.mark.parametrize("again", ["usual", "as good"])
def test_a_wildly_good_result_counts_only_if_it_repeats(simulations, again):
    client = attach_random(new_client(simulations), 8)
    attach(client, -1.9, 1.0, -1e6)
    with pytest.warns(AxWarning, match="set aside"):
        assert recommend(client).mean > 5
    run(client, 1, bowl if again == "usual" else lambda x, y: -1e6)
    assert arms(client)[8] == arms(client)[9]
    if again == "as good":
        assert recommend(client).parameters == {"x": -1.9, "y": 1.0}
    else:
        with pytest.warns(AxWarning, match="set aside"):
            assert best_after(client, 4).mean == pytest.approx(5, abs=0.1)


@pytest.mark.filterwarnings("ignore:Trial 8 has heat")
def test_a_wild_breach_of_a_distant_limit_stays_a_breach():
    client = attach_random(new_client(limits=["heat <= 50"]), 8, heated)
    attach(client, 0.5, 12.0, {"cost": 5.0, "heat": 1e9})
    assert recommend(client).parameters != {"x": 0.5, "y": 12.0}


@pytest.mark.parametrize("factor", [1e-12, 1e12])
def test_extreme_units_change_no_suggestion(simulations, factor):
    usual = suggest(attach_random(new_client(simulations), 6))
    scaled = attach_random(new_client(simulations), 6, lambda x, y: factor * bowl(x, y))
    assert suggest(scaled) == pytest.approx(usual, abs=1e-2)


def test_constant_results_keep_the_search_moving():
    client = new_client(limits=["heat <= 3"])
    tried = run(client, 9, lambda x, y: {"cost": 0.0, "heat": 0.0})
    assert len({tuple(np.round(list(setting.values()), 1)) for setting in tried}) == 9
    assert recommend(client).mean == pytest.approx(0, abs=0.01)
