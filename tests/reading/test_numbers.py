import pytest

from ax_priorbo.sources.query import Input
from ax_priorbo.sources.table.columns import coordinates, position


def table(first, second, delimiter=";"):
    return "".join(
        f"{a}{delimiter}{b}\n" for a, b in zip(["a", *first], ["b", *second], strict=True)
    )


@pytest.mark.parametrize(
    ("cells", "others", "options", "values", "said"),
    [
        (["7,512", "9,25"], ["0.5", "1"], {}, [7.512, 9.25], ""),
        (["7.512", "9.25"], ["0,5", "1"], {}, [7.512, 9.25], ""),
        (["7,5", "9.25"], ["1", "2"], {}, [7.5, 9.25], ""),
        (["0,512", "7,512"], ["1", "2"], {}, [0.512, 7.512], ""),
        (["1.250.000", "1.500"], ["1", "2"], {}, [1250000, 1500], ""),
        (["7,512", "9,254"], ["0,5", "1"], {}, [7.512, 9.254], "other columns have decimal commas"),
        (["7,512", "9,254"], ["0.5", "1"], {"decimal": ","}, [7.512, 9.254], ""),
        (["1.638", "902"], ["1", "2"], {"decimal": ","}, [1638, 902], "row 1 as 1638"),
        ([",5", "-,25"], ["1", "2"], {}, [0.5, -0.25], ""),
        (["'-0.5", "+1"], ["1", "2"], {}, [-0.5, 1], ""),
        (["7,5 %", "0"], ["1", "2"], {}, [7.5, 0], "in percent"),
    ],
)
def test_a_number_is_settled_by_what_the_file_shows(opened, cells, others, options, values, said):
    simulation, warning = opened(table(cells, others), **options)
    assert simulation.table["a"].tolist() == values
    assert said in warning
    assert bool(said) == bool(warning)


@pytest.mark.parametrize(
    ("cells", "others", "delimiter", "options"),
    [
        (["7", "7,912"], ["1.51809", "2"], ";", {}),
        (["7.5", "7,912"], ["1", "2"], ";", {}),
        (["7.5", '"7,912"'], ["1.51809", "2"], ",", {}),
        (["7.912", "9.254"], ["1.250,5", "1"], ";", {}),
        (["2,1", "1.532"], ["1", "2"], ";", {}),
        (["1.638", "2.257"], ["1", "2"], ";", {}),
        (["2", "1.638"], ["1", "2"], "\t", {}),
        (["902", "1.638"], ["1", "2"], " ", {}),
        (["0.753211", "1.532"], ["1", "2"], ";", {"decimal": ","}),
    ],
)
def test_a_factor_of_1000_is_never_guessed(opened, cells, others, delimiter, options):
    with pytest.raises(ValueError, match=r"column 'a', row \d: in .* decimals or thousands"):
        opened(table(cells, others, delimiter), **options)


def test_a_refusal_gives_the_line_where_it_is_not_the_next(opened):
    with pytest.raises(ValueError, match=r"row 2 \(line 5\).*Write 7,9120 or 7912"):
        opened("A sweep\n\na;b\n1;7.5\n2;7,912\n")


def test_percentages_beside_bare_numbers_are_refused(opened):
    column = opened("a,b\n1,85%\n2,0.9\n")[0].table["b"]
    with pytest.raises(ValueError, match=r"row 1: '85%' is not a number.*% after every number"):
        coordinates(column, "sweep", Input("b"))


def test_labels_that_look_like_numbers_stay_labels(opened):
    table = opened("mesh,load,b\n1D2,10%,1\n2D1,20%,2\n")[0].table
    assert table["mesh"].tolist() == ["1D2", "2D1"]
    assert [position(cell, ("20%", "10%")) for cell in table["load"]] == [1, 0]
