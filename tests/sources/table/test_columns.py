import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ax_priorbo import Simulation
from ax_priorbo.sources.outliers import tame_range
from ax_priorbo.sources.query import Input, Query
from ax_priorbo.sources.table.rows import extract

INPUTS = (Input("rate", log=True), Input("mode", categories=("a", "b"), ordered=False))


def rows(inputs=INPUTS, held=(), pairs=6, **columns):
    usual = {"rate": [10.0, 1e3] * pairs, "mode": ["b", "a"] * pairs, "y": range(2 * pairs)}
    table = Simulation(pd.DataFrame(usual | columns)).table
    return extract(table, "dusty", Query(inputs, (("y", 1.0),), held))


def test_coordinates_are_logarithms_and_positions():
    found = rows()
    assert (found.X[:2].tolist(), found.y[:2].tolist()) == ([[1, 1], [3, 0]], [0, 1])
    assert not found.notes


@pytest.mark.parametrize(
    ("cells", "categories"),
    [
        (["B", " a "], ("a", "b")),
        (["u\N{COMBINING DIAERESIS}", "u"], ("u", "ü")),
        (["a", "A"], ("A", "a")),
        ([True, False], ("False", "True")),
        ([1, 0], ("False", "True")),
        ([16.0, 8.0], ("8", "16")),
        (["02", "01"], ("01", "02")),
        (["null", "NA"], ("NA", "null")),
        (["None", "2"], ("2", "None")),
    ],
)
def test_categories_match_however_they_are_typed(cells, categories):
    X = rows((Input("MODE", categories=categories),), mode=cells * 6).X
    assert X[:2, 0].tolist() == [1, 0]


@pytest.mark.parametrize(
    ("column", "cell"),
    [
        *(("y", cell) for cell in (np.inf, None, "crashed", "#DIV/0!", "-", -9999, 1e30)),
        *(("rate", cell) for cell in (0, -1, "n.a.")),
        ("mode", None),
    ],
)
def test_crashed_and_unfit_rows_are_counted(column, cell):
    cells = {"y": [*range(24)], "rate": [10.0, 1e3] * 12, "mode": [*"ba"] * 12}[column]
    cells[1::4] = [cell] * 6
    found = rows(pairs=12, **{column: cells})
    assert found.y.tolist() == [y for y in range(24) if y % 4 != 1]
    (note,) = found.notes
    assert "'dusty': left out 6 of 24 rows" in note
    assert note.endswith("first row 2.")


def test_a_long_tail_and_a_second_level_are_not_wild():
    assert len(rows(pairs=50, y=1.5 ** np.arange(100)).y) == 100
    assert len(rows(pairs=50, y=np.linspace(0, 1, 100) + 1000 * (np.arange(100) % 3 == 0)).y) == 100


@given(
    st.lists(st.floats(1e3, 1e9), max_size=2),
    st.lists(st.floats(-1e9, -1e3), max_size=2),
    st.integers(0, 99),
)
def test_wild_values_are_found_at_both_ends(above, below, seed):
    tame = np.random.default_rng(seed).normal(size=12)
    values = np.array([*tame, *above, *below])
    assert tame_range(values, factor=20, most=2) == (tame.min(), tame.max())


def test_a_further_category_of_a_wider_sweep_is_left_out():
    found = rows(pairs=15, mode=[*"abc"] * 10)
    assert len(found.y) == 20
    assert "left out 10 of 30 rows for a blank or unfit 'mode'" in found.notes[0]


def test_a_parameter_that_the_table_lacks_is_constant_and_noted():
    found = rows((*INPUTS, Input("gain")))
    assert not found.X[:, 2].any()
    assert "has no column 'gain'" in found.notes[0]


@pytest.mark.parametrize(
    ("column", "value", "expected"),
    [
        ([*"pq"] * 30, "Q", range(1, 60, 2)),
        ([*"pq"] * 30, "r", range(60)),
        ([1, 2] * 30, 1, range(0, 60, 2)),
        (range(60), 0.2, range(12)),
    ],
)
def test_a_fixed_parameter_selects_its_rows(column, value, expected):
    found = rows(held=(("site", value),), pairs=30, site=column, rate=np.arange(1, 61))
    assert found.y.tolist() == [*expected]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"inputs": (Input("gain"),)}, "'dusty' has no column 'gain'.*rename"),
        ({"inputs": (*INPUTS, Input("gain")), "Gains": 1}, "{'Gains': 'gain'}"),
        ({"inputs": (*INPUTS, Input("p"), Input("gain")), "Gains": 1}, "no column 'p' or 'gain'"),
        ({"inputs": (Input("p"),), "p [W]": 1, "p [kW]": 1}, "Each of .* could be 'p'"),
        ({"mode": [*"ab" * 5, "a", "c"]}, "'dusty', column 'mode', row 12: 'c' is not among.*add"),
        ({"y": [1, 2, "3 kW"] * 4}, "column 'y', row 3: '3 kW' is not a number"),
        ({"y": "high"}, "column 'y', row 1: 'high' is not a number"),
        ({"rate": 1.0, "mode": "a"}, "'dusty' has the same setting in every row"),
        ({"y": np.nan}, "'dusty' has no usable rows.*at least 10"),
        ({"y": [1, 2, 3, None] * 3}, "'dusty' has 9 usable rows of 12"),
    ],
)
def test_errors_name_table_column_row_and_remedy(options, message):
    with pytest.raises(ValueError, match=message):
        rows(**options)
