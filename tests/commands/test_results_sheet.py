"""Results sheets as people type them."""

import math
import warnings

import pandas as pd
import pytest

from ax_priorbo.commands.parameter_entries import ParameterEntry
from ax_priorbo.commands.results_sheet import (
    SheetFormat,
    read_entries,
    sheet_columns,
    sheet_format,
    sheet_units,
)
from ax_priorbo.reading.names import matches

NAMES = ["gain", "flow", "power"]
HEAD = "gain,flow,power\n"
TWO = [(1, 1000, 7), (2, 1400, 9)]
PENDING = [(1, 1000, 7), (2, 1400, None)]
SPACE = [ParameterEntry("gain", "float", (-1, 3)), ParameterEntry("flow", "float", (900, 1900))]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "results.csv"


@pytest.fixture
def runs(path):
    def read(content, space=SPACE, **options):
        if content is not None:
            path.write_text(content, encoding="utf-8")
        with warnings.catch_warnings(record=True, action="always") as caught:
            entries = read_entries(space, ["power"], path, **options)
        assert len(caught) <= 1
        found = [
            (*e.setting.values(), "failed" if e.failed else e.metrics.get("power", [None])[0])
            for e in entries
        ]
        return found, "".join(str(warning.message) for warning in caught)

    return read


SHEETS = {
    "short rows": ("gain,flow,power,notes\n1,1000,7\n2,1400,9,windy\n", TWO, ""),
    "pasted and under way": (HEAD + "1,1000,7\n2,1400", PENDING, ""),
    "all under way": (HEAD + "1,1000,\n2,1400,\n", [(1, 1000, None), (2, 1400, None)], ""),
    "only a header": (HEAD, [], ""),
    "only a header, below a title": ("Runs of May, 2026\ngain;flow;power\n", [], ""),
    "only a header, with spaces": ("gain flow power\n", [], ""),
    "only a header and units": (HEAD + "dB,kg/h,MW\n", [], ""),
    "a column called #": ("#,gain,flow,power\n", [], ""),
    "prefilled": ("run,date,gain,flow,power\n1,2026-03-01,1,1000,7\n2,,,,\n3,,,,\n", TWO[:1], ""),
    "units": ("Gain [dB],Flow [kg/h],Power [MW]\n1,1000,7\n", TWO[:1], ""),
    "aligned": ("gain  flow  power\n1     1000  7\n2     1400\n", PENDING, ""),
    "a spare column is not judged": ("gain;flow;power;cost\n1;1000;7;1,250\n", TWO[:1], ""),
    "a note that says max": ("gain,flow,power,notes\n1,1000,7,\n2,1400,9,max\n", TWO, ""),
    "settled by the bounds": (
        "gain;flow;power\n1.532;901.125;7,5\n2,1;1400;9,25\n",
        [(1.532, 901.125, 7.5), (2.1, 1400, 9.25)],
        "",
    ),
    "thousands, by the bounds": ("gain;flow;power\n1;1.000;7\n2;1.400;9\n", TWO, "as 1000"),
    "average": ("run,gain,flow,power\n1,1,1000,7\n2,2,1400,9\nAverage,2,1200,8\n", TWO, "line 4"),
    "average of the result": (HEAD + "1,1000,7\n2,1400,9\n,Average:,8\n", TWO, "statistics"),
    "commented out": (
        "date,gain,flow,power\n2026-03-01,1,1000,7\n# 2026-03-02,2,1400,99\n2026-03-03,2,1400,9\n",
        TWO,
        "commented-out row in line 3",
    ),
    "comma in the notes": ("gain,flow,power,notes\n1,1000,7,\n2,1400,9,wet, cold\n", TWO, "'cold'"),
    "note without a header": ("gain,flow,power,\n1,1000,7,windy\n2,1400,9,\n", TWO, "'windy'"),
    "remark among dates": (
        "date,gain,flow,power\n2026-03-01,1,1000,7\nnew filter,,,\n2026-03-02,2,1400,9\n",
        TWO,
        "line 3 ('new filter",
    ),
    "remark among settings": (HEAD + "1,1000,7\nnew filter, cold\n2,1400,9\n", TWO, "a remark"),
    "decimal comma among commas": (
        "gain,flow,power,notes\n1,1000,7,\n2,1400,9,25\n",
        TWO,
        "In row 2, 25 was taken to belong to 'notes'. If 9,25",
    ),
    "n/a": (HEAD + "1,1000,7\n2,1400,n/a\n", PENDING, "no result yet"),
    "n/a beside a failure": (
        HEAD + "1,1000,7\n2,1400,n/a\n2,1500,Failed\n",
        [*PENDING, (2, 1500, "failed")],
        "no result yet",
    ),
    "n/a alone": (HEAD + "2,1400,N/A\n", PENDING[1:], "no result yet"),
    "percent": (HEAD + "1,1000,7%\n2,1400,9 %\n", TWO, "in percent"),
}


@pytest.mark.parametrize("kind", SHEETS)
def test_a_typed_sheet_gives_its_runs_and_says_what_it_assumed(runs, path, kind):
    content, expected, note = SHEETS[kind]
    found, said = runs(content)
    assert found == expected
    assert len(matches("flow", sheet_columns(path))) == 1
    assert note in said
    assert bool(note) == bool(said)


PASTED = "gain;flow;power\n0.753211;1034.12;7,512\n1.532;901.125;9,254\n"


def test_pasted_points_and_typed_commas_are_refused_with_a_remedy_that_works(runs):
    with pytest.raises(ValueError, match=r"column 'power', row 1: in '7,512'.*decimal=','"):
        runs(PASTED)
    assert runs(PASTED, decimal=",") == ([(0.753211, 1034.12, 7.512), (1.532, 901.125, 9.254)], "")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Gains,notes\n", "no column 'gain' or 'flow' or 'power'.*\"Gains\" = \"gain\""),
        ("gain,flow,power,power\n1,1000,7,8\n", "no column 'power'.*exactly one"),
        (HEAD + "1,1000,7\n2,1400,9,25\n", "line 3 has 4 cells"),
        (HEAD + "1,1000,7\nabout 2,1400,\n", "row 2: 'about 2' is not a number"),
        (HEAD + "1,1000,85%\n2,1400,0.9\n", "row 1: '85%' is not a number. Write % after"),
        ("May\n" + HEAD + "1,1000,7\n\n2,,9\n", r"column 'flow', row 2 \(line 5\) is blank"),
        ("gain;flow;power\n1;1000;7\n2.5,1400.5\n", "row 2: '2.5,1400.5' is not a number"),
    ],
)
def test_a_faulty_run_is_never_left_out(runs, content, message):
    with pytest.raises(ValueError, match=message):
        runs(content)


def test_categories_are_not_taken_for_statistics_remarks_or_formulas(runs):
    values = ["1", "2", "max", "very dusty", "=1+1", "'=2", "-x"]
    space = [ParameterEntry("=mode", "str", values=tuple(values), ordered=False)]
    found, said = runs("'=mode,power\n1,7\n2,8\nmax,8\nvery dusty,\n'=1+1,\n'=2,\n'-x,'-1\n", space)
    assert (found, said) == (list(zip(values, [7, 8, 8, None, None, None, -1], strict=True)), "")


@pytest.mark.parametrize("write", ["to_parquet", "to_json", "to_excel"])
def test_a_sheet_may_be_in_a_typed_format(runs, path, write):
    frame = pd.DataFrame({"gain": [1.532, 2], "flow": [1000, 1400], "power": [7.512, math.nan]})
    getattr(frame, write)(other := path.with_suffix(".xlsx"))
    other.rename(path)
    assert runs(None) == ([(1.532, 1000, 7.512), (2, 1400, None)], "")
    with pytest.raises(ValueError, match="not plain text"):
        sheet_format(path)


def test_whole_numbers_and_sems_are_read(path):
    path.write_text("zones,power,power_sem\n2,7,0.5\n")
    zones = ParameterEntry("zones", "int", (1, 6))
    (entry,) = read_entries([zones], ["power"], path)
    assert (entry.setting, entry.metrics) == ({"zones": 2}, {"power": (7, 0.5)})


@pytest.mark.parametrize(
    ("rows", "encoding", "expected"),
    [
        ("{0}{1}{0}{2}{0}{3}\n", "utf-8-sig", ("utf-8", "\n", ",", ".")),
        ("{0}{1}{0}{2}{0}{3}\r\n", "utf-16", ("utf-16-le", "\r\n", ";", ",")),
        ("{0}{1}{0}{2}{0}{3}\r\n1;7.5;1;1000\r\n", "utf-8", ("utf-8", "\r\n", ";", ".")),
        ("{0}{1}{0}{2}{0}{3}\r1\t7,5\t1\t1000\r", "utf-8", ("utf-8", "\r", "\t", ",")),
    ],
)
def test_a_sheets_style_is_told(path, rows, encoding, expected):
    path.write_bytes(rows.format(expected[2], "P [MW]", "Gain", "flow").encode(encoding))
    header = ("", None), ("P [MW]", "power"), ("Gain", "gain"), ("flow", "flow")
    assert sheet_format(path, NAMES, {"P": "power"}) == SheetFormat(*expected, header)
    assert sheet_units(path, NAMES, {"P": "power"}) == {"power": "MW"}
    assert sheet_columns(path, {"P": "power"}) == ["power", "Gain", "flow"]
