import numpy as np
import pandas as pd
import pytest

from ax_priorbo import Simulation
from ax_priorbo.simulations.columns import Input, extract

INPUTS = (Input("rate", log=True), Input("mode", categories=("a", "b"), ordered=False))


def rows(inputs=INPUTS, **columns):
    frame = pd.DataFrame(
        {"rate": [10.0, 1e3] * 6, "mode": ["b", "a"] * 6, "y": range(12)} | columns
    )
    return extract(Simulation(frame).table, "dusty", inputs, "y")


def test_coordinates_are_logarithms_and_positions():
    X, y = rows()
    assert (X[:2].tolist(), y[:2].tolist()) == ([[1, 1], [3, 0]], [0, 1])


@pytest.mark.parametrize(
    ("cells", "categories"),
    [
        (["B", " a "], ("a", "b")),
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
    X, _ = rows((Input("MODE", categories=categories),), mode=cells * 6)
    assert X[:2, 0].tolist() == [1, 0]


def test_unusable_rows_are_counted():
    with pytest.warns(UserWarning, match="'dusty': left out 2 of 12 rows.*first row 2"):
        _, y = rows(y=[0, np.inf, *range(2, 12)], mode=["a"] * 11 + [None])
    assert y.tolist() == [0, *range(2, 11)]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"inputs": (Input("gain"),)}, "'dusty' has no column 'gain'.*rename"),
        ({"mode": [*"ab" * 5, "a", "c"]}, "'dusty', column 'mode', row 12: 'c' is not among.*add"),
        ({"y": [1, 2, "crashed"] * 4}, "column 'y', row 3: 'crashed' is not a number"),
        ({"rate": [1, 0] * 6}, "column 'rate', row 2: 0.0 is not positive"),
        ({"rate": 1.0, "mode": "a"}, "'dusty' has the same setting in every row"),
        ({"y": np.nan}, "'dusty' has no usable rows.*at least 10"),
        ({"y": [1, 2, 3, None] * 3}, "'dusty' has 9 usable rows of 12"),
    ],
)
def test_errors_name_table_column_row_and_remedy(options, message):
    with pytest.raises(ValueError, match=message):
        rows(**options)
