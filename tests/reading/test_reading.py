import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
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
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "utf-16, big end first": CLEAN.encode("utf-16-be"),
    "old Mac lines": CLEAN.replace("\n", "\r"),
    "title with a comma": "Sweep, 3 May\nruns,3\n" + CLEAN,
    "header as a comment": "# " + CLEAN,
    "comment below": CLEAN + "# the end\n",
    "repeated header": CLEAN.replace("\n2,", "\ngain,mode,power\n2,"),
    "not a number": CLEAN.replace("None,\n", "None,#N/A\n"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_table(read, form):
    assert_frame_equal(read(FORMS[form]).table, EXPECTED)


@pytest.mark.parametrize(
    ("page", "word"),
    [("cp1252", "Süd"), ("cp1252", "20 °C"), ("cp1251", "южный склон"), ("cp932", "南の出力")],
)
def test_a_windows_code_page_is_guessed_aloud(read, page, word):
    content = CLEAN.replace("Süd", word).encode(page)
    with pytest.warns(UserWarning, match=f"read as {page}"):
        assert read(content).table["mode"][1] == word
    assert read(content, encoding=page).table["mode"][1] == word


@pytest.mark.parametrize(
    ("cells", "options"),
    [
        (("1.250,5", "1.500"), {}),
        (("1,250.5", "1,500"), {}),
        (("1 250,5", "1 500"), {}),
        (("1'250.5", "1500"), {}),
        (("1250,5", "1.500"), {"decimal": ","}),
    ],
)
@pytest.mark.filterwarnings("ignore:.*as 1500, since decimals are said to follow a comma")
def test_thousands_separators_are_understood_where_a_column_shows_them(read, cells, options):
    assert read("a;b\n{};1\n{};2\n".format(*cells), **options).table["a"].tolist() == [1250.5, 1500]


def write_text(frame, path, delimiter, decimal, encoding, above):
    text = frame.to_csv(sep=delimiter, decimal=decimal, index=False, lineterminator="\r\n")
    path.write_bytes((above + text).encode(encoding))


WRITERS = st.one_of(
    st.builds(
        lambda *form: lambda frame, path: write_text(frame, path, *form),
        st.sampled_from(",;\t|"),
        st.sampled_from(".,"),
        st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
        st.sampled_from(["", "A title\n\n", "# a, b, c, d\n"]),
    ),
    st.just(lambda frame, path: frame.to_parquet(path)),
    st.builds(
        lambda row: (
            lambda frame, path: frame.to_excel(path, index=False, startrow=row, startcol=row)
        ),
        st.integers(0, 2),
    ),
)
NUMBERS = st.floats(-1e15, 1e15).map(lambda x: float(f"{x:.15g}"))  # as many digits as Excel keeps


@pytest.mark.filterwarnings("ignore:.*read as cp1252")
@settings(max_examples=80)
@given(st.lists(st.tuples(NUMBERS, st.sampled_from(["Süd", "a b", "x;y,z"]), NUMBERS)), WRITERS)
def test_a_table_in_any_form_reads_back_equal(tmp_path_factory, rows, write):
    frame = pd.DataFrame([(0.5, "Größe", 1.25), *rows], columns=["gain", "mode", "power"])
    path = tmp_path_factory.mktemp("tables") / "table.xlsx"
    write(frame, path)
    assert_frame_equal(Simulation.from_file(path).table, Simulation(frame).table, check_exact=True)


def test_a_workbook_with_several_sheets_needs_one_named(tmp_path):
    path = tmp_path / "sweeps.xlsx"
    with pd.ExcelWriter(path) as book:
        EXPECTED.to_excel(book, sheet_name="dusty", index=False)
        EXPECTED[:1].to_excel(book, sheet_name="clean", index=False)
    assert_frame_equal(Simulation.from_file(path, sheet="dusty").table, EXPECTED)
    for sheet in (None, "wet"):
        with pytest.raises(ValueError, match=r"has the sheets \['dusty', 'clean']"):
            Simulation.from_file(path, sheet=sheet)


def test_a_sheet_of_mere_notes_is_passed_over(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "sweeps.xlsx") as book:
        pd.Series(["Made in May"]).to_excel(book, sheet_name="About", index=False, header=False)
        EXPECTED.to_excel(book, sheet_name="dusty", index=False)
    assert_frame_equal(Simulation.from_file(path).table, EXPECTED)


def test_too_much_is_refused_before_it_is_read(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(600_000_000)
    with pytest.raises(ValueError, match=r"600 MB, but the limit is 500 MB.*sample"):
        Simulation.from_file(tmp_path / "huge.csv")
    with pytest.raises(ValueError, match="cells, but the limit"):
        Simulation(pd.DataFrame(np.zeros((1_000_000, 51), dtype=np.int8)))


def test_a_long_table_is_split_by_a_column():
    parts = Simulation(EXPECTED).split("Mode")
    assert {part.name: part.table["gain"].tolist() for part in parts} == {
        "None": [0.5, 2],
        "Süd": [1.5],
    }
    assert Simulation(EXPECTED).split("gain")[0].name == "gain 0.5"
    for column, message in (("site", "no column 'site'"), ("power", "row 3 is blank")):
        with pytest.raises(ValueError, match=message):
            Simulation(EXPECTED).split(column)


def test_name_and_columns(read):
    assert read(CLEAN).name == "sweep"
    simulation = read(CLEAN, name="dusty", columns={"GAIN": "k"})
    assert (simulation.name, list(simulation.table)) == ("dusty", ["k", "mode", "power"])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, r"sweep\.csv holds no table"),
        ("gain,power\n", {}, "'sweep' has no usable rows"),
        (CLEAN.encode("cp1252"), {"encoding": "utf-8"}, "line 3 is not utf-8.*Name its encoding"),
        ("a,b\nÄÖÜ,1\n".encode() + b"\xeb,2\n", {}, "line 3 is not UTF-8"),
        (CLEAN, {"encoding": "klingon"}, "Unknown encoding 'klingon'"),
        (CLEAN, {"sheet": "a"}, "is a text file, which has no sheet"),
        (CLEAN, {"decimal": ";"}, "decimal must be"),
        ("1,2\n3,4\n", {}, "has no header: line 1"),
        (bytes(range(256)) * 9, {}, "is not .* text"),
        (CLEAN + "\0", {"encoding": "utf-8"}, "line 5 has a NUL"),
        (b"PAR1\x15\x04 cut off", {}, "damaged Parquet file"),
        (b"PK\x03\x04 cut off", {}, "cannot be read as a spreadsheet"),
        pytest.param("a,b\n" + "1,2\n" * 2_000_001, {}, "2,000,001 rows, but the limit", id="long"),
        (CLEAN + "1,a,2,3\n", {}, "line 5 has 4 cells, but the header has 3"),
        ("a;b\n1,250;2\n", {}, "'1,250' the comma could mark decimals or thousands"),
        ("a;b\n0,5;1.500\n", {}, "'1.500' the point could mark decimals or thousands"),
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
