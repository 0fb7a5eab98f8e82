"""Files that look like something that they are not."""

import pytest

from ax_priorbo.reading.expected import Expected
from ax_priorbo.reading.files import read_cells

BODY = "1,2.5,3\n2,3.5,5\n3,4.5,8\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    "first", ["PAR1", "FEA1", "ARROW1", "GIF89a", "MATLAB 7.3", "SQLite format 3", "MDF     4.10"]
)
def test_a_first_name_may_be_a_formats_signature(opened, first, encoding):
    assert list(opened(f"{first},b,c\n{BODY}".encode(encoding))[0].table) == [first, "b", "c"]


@pytest.mark.parametrize("title", ["Title: sweep\nFlags: none", "%PDF-export", "<tables>"])
def test_a_title_may_begin_as_another_format_does(opened, title):
    assert opened(f"{title}\na,b,c\n{BODY}")[0].table.shape == (3, 3)


@pytest.mark.parametrize(
    "names",
    [
        ["w (m)", "h (m)", "Temperature (K), Point: (0.001, 0)"],
        ["w (m)", "Stress, von Mises (Pa)", "Flux, total (W)"],
        ["w (m)", "Temperature (K), Point: (0.001, 0)", "Temperature (K), Point: (0.002, 0)"],
    ],
)
@pytest.mark.parametrize("join", [",".join, lambda cells: " ".join(f"{c:<24}" for c in cells)])
def test_a_name_may_have_commas(opened, names, join):
    rows = [names, *(line.split(",") for line in BODY.split())]
    content = "% Model:    rod.mph\n% " + "".join(join(row) + "\n" for row in rows)
    assert list(opened(content)[0].table) == names


LOG = (
    "Circuit: loop.net\n\n.step kp=1 temp=27°C\ntnom = 27\n.step kp=2.5 temp=27°C\n"
    ".step kp=5 temp=60°C\n\nMeasurement: peak\n  step\tMAX(v(out))\tFROM\tTO\n"
    "     1\t1.06\t0\t1\n     2\t1.1\t0\t1\n     3\t1.22\t0\t1\n\n"
    "Measurement: rise\n  step\tv(out)=0.5\n     1\t0.004\n     3\t1e-005\n\nDate: Thu Jan 18\n"
)


@pytest.mark.parametrize("content", [LOG, LOG.replace("\n", "\r\n").encode("utf-16-le")])
def test_a_spice_log_has_a_row_for_each_step(opened, content):
    simulation, said = opened(content)
    assert simulation.table.fillna(0).to_dict("list") == {
        "kp": [1, 2.5, 5],
        "temp": [27, 27, 60],
        "peak": [1.06, 1.1, 1.22],
        "rise": [0.004, 0, 1e-5],
    }
    assert not said


def test_a_part_of_a_spice_log_is_not_stacked(opened):
    assert list(opened(LOG[LOG.index("Measurement") :])[0].table) == ["step", "peak", "rise"]
    with pytest.raises(ValueError, match=r"step 3, but has only 2 \.step lines"):
        opened(LOG.replace(".step kp=1", ""))


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        ("1,7.5,20\n1.5,7.75,21\n2.1,8,25,\n", "line 4 ('8,25')"),
        ("2.1,8,25,\n", "line 2 ('8,25')"),
        ("0.5,7.5,\n2,1,,\n", "line 3 ('2,1')"),
        ("1,7.5,20,\n2.1,8,25,\n", ""),
        ("1,7,20\n2.1,8.5,25,\n", ""),
    ],
)
def test_a_decimal_comma_that_pushes_a_blank_out_of_its_row_is_told(tmp_path, rows, said):
    (path := tmp_path / "runs.csv").write_text("kp,cost,heat\n" + rows)
    notes = "".join(read_cells(path, Expected(["kp", "cost", "heat"])).notes.all())
    assert said in notes
    assert bool(said) == bool(notes)
