import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from ax_priorbo import Simulation

CLEAN = "gain,mode,power\n0.5,None,12.25\n1.5,Süd,-3e-12\n2,None,\n"
EXPECTED = pd.DataFrame(
    {
        "gain": [0.5, 1.5, 2.0],
        "mode": pd.array(["None", "Süd", "None"], dtype="string"),
        "power": [12.25, -3e-12, float("nan")],
    }
)


@pytest.fixture
def read(tmp_path):
    def from_content(content, **options):
        path = tmp_path / "sweep.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return Simulation.from_file(path, **options)

    return from_content


FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "title": "Sweep of 3 May\n\n" + CLEAN,
    "comment": "# gains, modes, power\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n,,\n\n"),
    "spaces": CLEAN.replace(",", " , "),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "not a number": CLEAN.replace("None,\n", "None,#N/A\n"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_table(read, form):
    assert_frame_equal(read(FORMS[form]).table, EXPECTED)


@given(st.lists(st.floats(allow_nan=False), min_size=1))
def test_numbers_read_back_exactly(tmp_path_factory, values):
    path = tmp_path_factory.mktemp("tables") / "table.csv"
    pd.DataFrame({"a": values, "b": 1.0}).to_csv(path)
    assert Simulation.from_file(path).table["a"].tolist() == values


def test_name_and_columns(read):
    assert read(CLEAN).name == "sweep"
    simulation = read(CLEAN, name="dusty", columns={"gain": "k"})
    assert (simulation.name, list(simulation.table)) == ("dusty", ["k", "mode", "power"])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, r"sweep\.csv holds no table"),
        ("gain,power\n", {}, "'sweep' has no usable rows"),
        (CLEAN.encode("cp1252"), {}, "line 3 is not UTF-8.*Save it as"),
        (CLEAN + "1,a,2,3\n", {}, "line 5 has 4 cells, but the header has 3"),
        (CLEAN + "1,a\n", {}, "line 5 has 2 cells"),
        ("a;b\n1,250;2\n", {}, "'1,250' the comma could mark decimals or thousands"),
        ("a;b\n0,5;1.500\n", {}, "'1.500' the point could mark thousands"),
        ("a,a\n1,2\n", {}, "two columns named 'a'"),
        (CLEAN, {"columns": {"k": "gain"}}, "no column 'k' to rename"),
    ],
)
def test_unreadable_files_are_explained(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


def test_table_is_not_shared_with_the_caller():
    frame = EXPECTED.copy()
    simulation = Simulation(frame)
    frame.loc[0, "gain"] = 9.0
    shown = simulation.table
    shown.loc[1, "gain"] = 9.0
    assert_frame_equal(simulation.table, EXPECTED)


def test_a_named_index_is_a_column():
    assert_frame_equal(Simulation(EXPECTED.set_index("gain")).table, EXPECTED)


def test_a_path_in_place_of_a_frame_points_to_from_file():
    with pytest.raises(TypeError, match="from_file"):
        Simulation("sweep.csv")
