"""Other units and another zero change only what docs/reference/results.md says that they do."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from ax_priorbo import Simulation, recommend
from tests.studies import attach, attach_random, bowl, new_client, run, suggest, table

pytestmark = pytest.mark.filterwarnings("ignore:(Trial .* has|Simulation )")

# A factor, and a zero in multiples of it. The zeros lie within and far beyond the results' range.
UNITS = st.tuples(
    st.sampled_from([1e-6, 0.02, 1.0, 7.0, 1e6]), st.sampled_from([-1e4, -6.0, 0.0, 273.15])
).map(lambda pair: lambda value: pair[0] * (value + pair[1]))


def same(value):
    return value


def steep(x, y, edge=1.0):
    return np.where(x < edge, bowl(x, y) - 4, 300 + 20 * x)


def study(cost, plant=same, simulated=same, heat=same, simulated_heat=None, **options):
    """Return the next setting, the pick, and the ends of its interval in the plant's units."""
    frame = table(lambda x, y: simulated(cost(x - 0.1, y)), rows=80)
    if simulated_heat:
        frame["heat"] = simulated_heat(1.8 + frame["x"] + frame["y"] / 10)
    client = new_client([Simulation(frame)], limits=[f"heat <= {heat(3.5):.12f}"], **options)
    attach_random(client, 7, lambda x, y: {"cost": plant(cost(x, y)), "heat": heat(2 + x + y / 10)})
    best = recommend(client)
    ends = (np.array(best.interval) - plant(0)) / (plant(1) - plant(0))
    # Rounding sends the Markov chains behind these figures down other paths.
    sampled = [*(ends / 5), best.confidence / 2]
    return [*suggest(client).values(), *best.parameters.values(), *sampled]


@pytest.mark.slow
@pytest.mark.parametrize("cost", [bowl, steep])
@settings(max_examples=6, phases=[Phase.generate])
@given(plant=UNITS, simulated=UNITS, heat=UNITS)
def test_the_plant_a_table_and_a_limit_may_each_have_their_own_units(cost, plant, simulated, heat):
    assert study(cost, plant, simulated, heat) == pytest.approx(study(cost), abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("in_table", [False, True])
@settings(max_examples=4, phases=[Phase.generate])
@given(plant=UNITS, heat=UNITS)
def test_a_safety_limit_may_have_any_units_that_its_table_shares(in_table, plant, heat):
    usual = study(steep, simulated_heat=same if in_table else None, safety=0.9)
    other = study(steep, plant, same, heat, heat if in_table else None, safety=0.9)
    assert other == pytest.approx(usual, abs=0.02)


@pytest.mark.parametrize("zero", [50.0, -3.0])
def test_a_safe_study_without_tables_takes_the_same_steps_from_any_zero(zero):
    def steps(zero):
        client = new_client(limits=[f"heat <= {zero + 3}"], safety=0.95)
        attach(client, -1.0, 8.0, {"cost": bowl(-1.0, 8.0), "heat": zero + 1.8})
        tried = run(client, 3, lambda x, y: {"cost": bowl(x, y), "heat": zero + 2 + x + y / 10})
        return np.array([[*setting.values()] for setting in tried])

    np.testing.assert_allclose(steps(zero), steps(0.0), atol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("units", [lambda y: y + 1e4, lambda y: y / 1e3, lambda y: 1e3 * y - 7])
def test_the_first_trials_beside_a_cliff_need_no_common_units(units):
    simulation = Simulation(table(lambda x, y: steep(x, y, edge=1.3), rows=120))

    def steps(units):
        tried = run(new_client([simulation]), 4, lambda x, y: units(steep(x, y)))
        return np.array([[*setting.values()] for setting in tried])

    np.testing.assert_allclose(steps(units), steps(same), atol=0.02)
