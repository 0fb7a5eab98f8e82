import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from ax_priorbo import Simulation
from ax_priorbo.sources.outliers import worst_ordinary
from ax_priorbo.sources.query import Input, Query
from ax_priorbo.sources.table.emulators.emulation import emulate
from ax_priorbo.sources.table.emulators.emulator import EmulatorStack
from ax_priorbo.sources.table.rows import extract
from ax_priorbo.sources.tails import Knee, cliff_of

INPUTS = (Input("a", bounds=(0, 1)), Input("b", bounds=(0, 1)))
COST = Query(INPUTS, (("y", 1.0),), sign=-1.0)


def frame(function, rows=250):
    a, b = np.random.default_rng(0).random((2, rows))
    return pd.DataFrame({"a": a, "b": b, "y": function(a, b)})


def valley(a, b):
    return 1 + (a - 0.5) ** 2 + (b - 0.4) ** 2


def predicted(table, query, points):
    (emulator,) = emulate({"t": Simulation(table)}, query)
    values = EmulatorStack([emulator])(torch.tensor(points).double())[:, 0]
    return emulator, emulator.in_source_units(values).numpy()


@given(st.floats(-5, 5), st.sampled_from([-3.0, 0.01, 2.0]), st.sampled_from([0.5, 3.0, 1e3]))
def test_a_knee_is_increasing_invertible_and_has_the_slope_that_it_states(at, width, levels_off):
    knee = Knee(at, width, levels_off)
    values = np.sort(at + width * np.array([-2, -0.1, 0.1, 1, 30, 1e4, 1e9]))
    softened = knee.softened(values)
    assert (np.diff(softened) > 0).all()
    np.testing.assert_allclose(knee.restored(torch.tensor(softened)), values, rtol=1e-8, atol=1e-12)
    step = 1e-5 * np.abs(values - at)
    differences = (knee.softened(values + step) - knee.softened(values - step)) / (2 * step)
    np.testing.assert_allclose(knee.slope(values), differences, rtol=1e-4)


def test_a_knee_as_wide_as_the_best_cost_is_the_logarithm():
    costs = np.array([0.5, 0.6, 2.0, 9.0])
    softened = Knee(0.5, 0.5, 3.0).softened(costs)
    np.testing.assert_allclose((softened - 0.5) / 0.5, np.log(costs / 0.5))


@pytest.mark.parametrize("size", [1, 2, 4, 8])
@pytest.mark.parametrize(("factor", "offset"), [(1, 0), (-1, 0), (1e-6, -3), (-40, 1e3)])
def test_a_bowl_has_no_cliff_but_a_crash_is_one_in_any_units(size, factor, offset):
    X = np.random.default_rng(size).random((1000, size))
    bowl = np.square(X - 0.4).sum(axis=1)
    assert cliff_of(offset + factor * bowl, -np.sign(factor), size, crashes=False) is None
    crashing = offset + factor * np.where(X[:, 0] > 0.6, 60 + X[:, 0], bowl)
    knee = cliff_of(crashing, -np.sign(factor), size, crashes=False)
    assert (knee.at - offset) / factor == pytest.approx(bowl[X[:, 0] <= 0.6].min(), abs=1e-8)
    assert 0 < knee.width / factor < bowl.max() / 2


@pytest.mark.parametrize(
    ("losses", "expected"),
    [
        ([1, 2, 3, *[1e6] * 30], 3),
        ([1, 2, 3, 1e6 + 1, 1e6 + 2, 2e6, 1e12], 3),
        ([-5, -4, 1e6, 1e6], -4),
        ([1.0, 1.001, 5], 5),  # two results that happen to agree
        ([1e-9, 2e-9, 3e-9, 4e-9, 1e-4, 1e-2, 1], 1),  # a search that has converged
        ([1, 10, 100, 1e3, 1e4], 1e4),
        ([7, 7], 7),
    ],
)
def test_penalties_are_told_from_ordinary_values(losses, expected):
    assert worst_ordinary(np.array(losses, float)) == expected


@pytest.mark.filterwarnings("ignore:Simulation 't'")
@pytest.mark.parametrize("crash", [np.nan, np.inf, -9999.0, 1e6, "distinct"])
@pytest.mark.parametrize("edge", [0.7, 0.25])
def test_crashed_rows_are_bad_and_leave_the_good_ones_distinct(crash, edge):
    def outcome(a, b):
        return np.where(a > edge, 1e6 * (1 + b) if crash == "distinct" else crash, valley(a, b))

    points = [[0.1, 0.4], [0.1, 0.8], [0.95, 0.4]]
    emulator, (good, worse, crashed) = predicted(frame(outcome), COST, points)
    assert [good, worse] == pytest.approx([1.16, 1.32], abs=0.04)
    assert crashed > 1.5
    assert emulator.knee.is_cliff


@pytest.mark.parametrize("share", [0.02, 0.3, 0.7])
def test_scattered_blanks_are_only_left_out(share):
    table = frame(valley, rows=600)
    table.loc[np.random.default_rng(1).random(600) < share, "y"] = np.nan
    rows = extract(table, "t", COST)
    assert (len(rows.crashed), rows.cliff) == (0, None)


def test_an_unstable_tail_does_not_inflate_the_error_near_a_limit():
    table = frame(lambda a, b: 0.1 + 0.1 * b + np.exp(30 * (a - 0.6)))
    limited = Query(INPUTS, (("y", 1.0),), sign=-1.0, bound=0.3)
    emulator, (safe, unsafe) = predicted(table, limited, [[0.2, 0.5], [0.7, 0.5]])
    assert emulator.error < 0.02
    assert safe == pytest.approx(0.15, abs=0.02)
    assert unsafe > 1


def test_training_ignores_the_default_dtype():
    torch.set_default_dtype(torch.double)
    try:
        assert predicted(frame(valley, 300), COST, [[0.5, 0.4]])[1] == pytest.approx(1, abs=0.01)
    finally:
        torch.set_default_dtype(torch.float)
