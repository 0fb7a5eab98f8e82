"""One small sweep, in the layouts that tools write and people type."""

import pandas as pd
import pytest

from ax_priorbo.sources.table.columns import find, unit_of

RUNS = [(-0.5, 1600.5, 22.25), (2.25, 901.0, 29.5), (1.0, 1250.75, 8.125), (0.75, 1873.5, 23.0)]
NAMES = ["gain", "flow", "power"]
FRAME = pd.DataFrame(RUNS, columns=NAMES)
HEAD = "gain,flow,power\n"


def rows(pattern="{g},{f},{p}", runs=RUNS):
    return "".join(
        pattern.format(i=i, n=i + 1, g=g, f=f, p=p) + "\n" for i, (g, f, p) in enumerate(runs)
    )


BODY, SPACED, TABBED = rows(), rows("{g:<16} {f:<16} {p:<16}"), rows("{g}\t{f}\t{p}")
COMSOL = "% Model:      pump.mph\n% Version:    COMSOL 6.1.0.282\n% Nodes:      4\n"
LABVIEW = (
    "LabVIEW Measurement\t\nWriter_Version\t2\nReader_Version\t2\nSeparator\tTab\nX_Columns\tOne\n"
    "Time\t10:31:07.25\n***End_of_Header***\t\n\t\nChannels\t3\t\t\t\nSamples\t4\t4\t4\t\n"
    "Y_Unit_Label\tdB\tkg/s\tMW\t\nX_Dimension\tTime\tTime\tTime\t\nX0\t0.0E+0\t0.0E+0\t0.0E+0\t\n"
    "Delta_X\t1.000000\t1.000000\t1.000000\t\n***End_of_Header***\t\t\t\t\n"
    "X_Value\tgain\tflow\tpower\tComment\n" + rows("{i}.000000\t{g:f}\t{f:f}\t{p:f}")
)
ANSYS = "# \n# 03/04/2026 09:12:00\n# ,P1 - gain,P2 - flow [kg s^-1],P3 - power [MW],\n# \n"

QUIET = {
    "COMSOL text": COMSOL + "% gain (1)       flow (kg/s)      power (MW)\n" + SPACED,
    "COMSOL with a long name": COMSOL
    + "% gain           Mean wall temperature (K) flow (kg/s)    power (MW)\n"
    + rows("{g:<16} {n:<16} {f:<16} {p}"),
    "COMSOL CSV": '% Model,pump.mph\n% Date,"Mar 4 2026, 09:12"\n% ' + HEAD + BODY,
    "Ansys design points": ANSYS + "Name,P1,P2,P3,Note\n" + rows("DP {i},{g},{f},{p},"),
    "Ansys with a row of units": "Name,P1 - gain,P2 - flow,P3 - power\nUnits,,kg s^-1,MW\n"
    + rows("DP {i},{g},{f},{p}"),
    "Ansys Fluent report": '"power-rfile"\n"Iteration" "gain etc.."\n'
    '("Iteration" "gain" "flow" "power")\n' + rows("{n} {g} {f} {p}"),
    "Ansys CFD-Post": "\n[Name]\nSeries 1\n\n[Data]\ngain [ ], flow [ kg s^-1 ], power [ MW ]\n"
    + rows("{g:.8e}, {f:.8e}, {p:.8e}"),
    "Ansys Maxwell": '"gain []","flow [kg/s]","power [MW]"\n' + BODY,
    "Dakota": "%eval_id interface   gain    flow    power \n"
    + rows("{n:<8} NO_ID {g:>12} {f:>12} {p:>12} "),
    "LTspice measurements": "Measurement: power\n  step\tgain\tflow\tpower\n"
    + rows("     {n}\t{g}\t{f}\t{p}"),
    "LabVIEW": LABVIEW,
    "LabVIEW with decimal commas": LABVIEW.replace(".", ","),
    "LabVIEW with commas": LABVIEW.replace("\t", ","),
    "R write.csv": '"","gain","flow","power"\n' + rows('"{n}",{g},{f},{p}'),
    "R write.csv2": '"";"gain";"flow";"power"\n' + rows('"{n}";{g};{f};{p}').replace(".", ","),
    "R without row names": '"mode" "gain" "flow" "power"\n' + rows('"very dusty" {g} {f} {p}'),
    "NumPy savetxt": "# gain flow power\n" + rows("{g:.18e} {f:.18e} {p:.18e}"),
    "NumPy, header with commas": "# A sweep\n# gain, flow, power\n" + rows("{g} {f} {p}"),
    "NumPy, header with spaces": "# gain flow power\n" + BODY,
    "NumPy, header with a caption": "# Columns: gain flow power\n" + rows("{g} {f} {p}"),
    "OpenFOAM": "# Force coefficients\n# lRef : 1.0\n#\n# gain    \tflow    \tpower\n" + TABBED,
    "Optuna": ",number,params_flow,params_gain,values_power,state\n"
    + rows("{i},{i},{f},{g},{p},COMPLETE"),
    "Ray Tune": "power,config/gain,config/flow\n" + rows("{p},{g},{f}"),
    "pandas to_string": FRAME.to_string() + "\n",
    "pandas with an index": FRAME.to_csv(),
    "Markdown": "| gain | flow | power |\n|---:|---:|---:|\n" + rows("| {g} | {f} | {p} |"),
    "ruled text": "gain   flow   power\n-----  -----  -----\n" + SPACED + "=" * 20 + "\n",
    "aligned, with labels of two words": "case name     gain    flow     power\n"
    + rows("design {n}      {g:<7} {f:<8} {p}"),
    "aligned, with times": "time gain flow power\n" + rows("2026-03-04 10:0{n}:00 {g} {f} {p}"),
    "aligned, with decimal commas": "gain flow power\n" + SPACED.replace(".", ","),
    "aligned, with units": "gain flow power\n[dB] [kg/s] [MW]\n" + SPACED,
    "tabs that line names up": "gain\t\tflow\tpower\n" + TABBED,
    "Fortran exponents": HEAD + rows("{g:.6E},{f:.6E},{p:.6E}").replace("E", "D"),
    "typographic minus": HEAD + rows("{g:e},{f:e},{p:e}").replace("-", "\N{MINUS SIGN}"),
    "dash for a minus": HEAD + BODY.replace("-", "\N{EN DASH}"),
    "padded title": "Pump sweep,,2026-03-04\n,,\n" + HEAD + BODY,
    "title as wide as the table": "Pump sweep,first try,4 March\n" + HEAD + BODY,
    "long block of settings": "".join(f"setting {i},{i}.5\n" for i in range(150)) + HEAD + BODY,
    "group header": "Inputs,,Outputs\n" + HEAD + BODY,
    "group header, repeated": "input,input,output\n" + HEAD + BODY,
    "names in cells of two rows": "run,Inputs,,power\n,gain,flow,\n" + rows("{n},{g},{f},{p}"),
    "bare units": HEAD + "-,kg/s,MW\n" + BODY,
    "units with digits": HEAD + "[1],[m3/h],[kW/m2]\n" + BODY,
    "a bare 1 for a unit": HEAD + "1,m3/h,MW\n" + BODY,
    "units in names": "Gain [dB],Flow (kg/h),Power / MW\n" + BODY,
    "a comma within brackets": "gain,V(a,b),flow,power\n" + rows("{g},{n},{f},{p}"),
    "notes that no row has": "gain,flow,power,notes\n" + BODY,
    "runs labelled with #": "run,gain,flow,power\n" + rows("#{n},{g},{f},{p}"),
    "a column called #": "#,gain,flow,power\n" + rows("{n},{g},{f},{p}"),
    "max as a category": "pool,gain,flow,power\n"
    + rows("mean,{g},{f},{p}", RUNS[:2])
    + rows("max,{g},{f},{p}", RUNS[2:]),
    "max as the last label": "mode,gain,flow,power\n"
    + rows("eco,{g},{f},{p}", RUNS[:3])
    + rows("max,{g},{f},{p}", RUNS[3:]),
}

NUMBERED = "run,gain,flow,power\n" + rows("{n},{g},{f},{p}")
SAID = {
    "R write.table": ('"gain" "flow" "power"\n' + rows('"{n}" {g} {f} {p}'), "name the rows"),
    "R without quotes": ("gain\tflow\tpower\n" + rows("{n}\t{g}\t{f}\t{p}"), "name the rows"),
    "Tecplot": (
        'TITLE = "sweep"\nVARIABLES = "gain", "flow", "power"\nZONE I=4, F=POINT\n' + SPACED,
        "a remark in line 3",
    ),
    "LTspice steps": (
        "gain\tflow\tpower\nStep Information: R=1K  (Run: 1/2)\n"
        + rows("{g:e}\t{f:e}\t{p:e}", RUNS[:2])
        + "Step Information: R=2K  (Run: 2/2)\n"
        + rows("{g:e}\t{f:e}\t{p:e}", RUNS[2:]),
        "a remark in lines 2, 5",
    ),
    "statistics": (
        NUMBERED + "Mean,0.9,1406,20.7\nMax,2.25,1873.5,29.5\nStd. Dev.,1.1,422,9\n",
        "statistics in lines 6 to 8",
    ),
    "statistics in another language": (NUMBERED + "Mittelwert:,1,1400,21\n", "statistics"),
    "statistics among dates": (
        "date,gain,flow,power\n" + rows("2026-03-0{n},{g},{f},{p}") + "Total,3.5,5625,82\n",
        "statistics in line 6",
    ),
    "statistics among categories": (
        "mode,gain,flow,power\n" + rows("eco,{g},{f},{p}") + "Max,2.25,1873.5,29.5\n",
        "statistics in line 6",
    ),
    "statistics labelled on the right": (
        "gain,flow,power,notes\n" + BODY + "0.875,1406.44,20.72,average\n",
        "statistics in line 6",
    ),
    "statistics without a label": (NUMBERED + ",0.875,1406.44,20.72\n", "statistics in line 6"),
    "subtotals": (
        NUMBERED.replace("\n3,", "\nAverage,0.9,1250,26\n3,") + "Average,0.9,1562,15.6\n",
        "statistics in lines 4, 7",
    ),
    "commented-out row": (NUMBERED + "# 5,1.0,1000,55\n", "commented-out row in line 6"),
    "commented-out, no space": (NUMBERED + "#5,1.0,1000,55\n", "commented-out row in line 6"),
    "commented-out with %": (HEAD + "% 1.0,1000,55\n" + BODY, "commented-out row in line 2"),
    "commented-out, aligned": ("# gain flow power\n# 1 1000 55\n" + SPACED, "commented-out"),
    "footer": (HEAD + BODY + "Exported by PumpSim 4.2\n", "a remark in line 6"),
    "footer with a number": (HEAD + BODY + "Elapsed time,12.5\n", "a remark in line 6"),
    "footer, aligned": ("gain flow power\n" + SPACED + "Finished after 12 s\n", "a remark"),
    "side notes": (HEAD + BODY.replace("\n", ",,best so far:,29.5\n", 1), "beside the table"),
    "comment after a row": (HEAD + BODY.replace("\n", " # check\n", 1), "beside the table"),
    "block of settings": ("nx,ny,dt\n10,20,0.5\n\n" + HEAD + BODY, "numbers above the header"),
    "last line cut off": (HEAD + BODY + "1.5,16", "cut off in line 6"),
    "percent": (HEAD + rows("{g},{f},{p} %"), "'power' in percent"),
}


def runs_of(simulation):
    return list(zip(*(find(simulation.table, name) for name in NAMES), strict=True))


@pytest.mark.parametrize("layout", QUIET)
def test_a_tools_layout_is_read_without_a_word(opened, layout):
    simulation, said = opened(QUIET[layout])
    assert (runs_of(simulation), said) == (RUNS, "")


@pytest.mark.parametrize("layout", SAID)
def test_what_is_skipped_or_assumed_is_said_once(opened, layout):
    content, expected = SAID[layout]
    simulation, said = opened(content)
    assert runs_of(simulation) == RUNS
    assert expected in said


@pytest.mark.parametrize(
    "layout",
    [
        "COMSOL text",
        "Ansys design points",
        "Ansys with a row of units",
        "Ansys CFD-Post",
        "LabVIEW",
        "aligned, with units",
        "bare units",
        "units in names",
    ],
)
def test_units_are_kept(opened, layout):
    assert unit_of("power", opened(QUIET[layout])[0].units) == "MW"


@pytest.mark.parametrize(
    "above", ["Model,pump\nAuthor,JS\n\n", "Model,pump\nRuns,4\n", "% Model,pump.mph\n% "]
)
def test_two_columns_are_told_from_pairs_of_keys_and_values(opened, above):
    table = opened(above + "gain,power\n" + rows("{g},{p}"))[0].table
    assert table.equals(FRAME[["gain", "power"]])


def test_a_unit_follows_its_column_through_renaming_and_splitting(opened):
    simulation = opened("load,P [MW]\n10%,1.5\n20%,2.5\n", columns={"P": "power"})[0]
    assert [(part.name, part.units) for part in simulation.split("load")] == [
        ("10%", {"power": "MW"}),
        ("20%", {"power": "MW"}),
    ]


def test_a_code_of_the_legend_can_be_renamed(opened):
    assert "k" in opened(QUIET["Ansys design points"], columns={"P1": "k"})[0].table


def test_names_that_repeat_take_their_groups(opened):
    table = opened(",simulated,,measured,\ngain,flow,power,flow,power\n1,2,3,4,5\n")[0].table
    assert (table["simulated power"][0], table["measured flow"][0]) == (3, 4)


@pytest.mark.parametrize(
    ("content", "row"),
    [
        (HEAD + "1.5,1000\n" + BODY, [1.5, 1000, -1]),
        (
            "gain             flow             power\n1.5" + " " * 31 + "7.5\n" + SPACED,
            [1.5, -1, 7.5],
        ),
        ("gain flow power\n1.5  7.5\n" + rows("{g} {f} {p}"), [1.5, -1, 7.5]),
    ],
)
def test_a_short_row_keeps_its_cells_in_their_columns(opened, content, row):
    assert opened(content)[0].table.fillna(-1).iloc[0].tolist() == row


def test_a_space_in_a_label_does_not_make_the_comma_a_decimal_sign(opened):
    assert opened("name,zones\nDP 1,5\nDP 2,3\n")[0].table["zones"].tolist() == [5, 3]


@pytest.mark.parametrize(
    "content",
    [
        "depth,power\n1,7\nmax,9\n2,8\n1,6\n",
        "depth,power\n1,7\n2,8\nauto,9\n",
        "depth,mode\n1,dry\nmax,wet\n2,dry\n",
        "mode,level\na,low\nb,2\nc,high\n",
        "mode,power\n(b),-\n(a),7\n(b),8\n",
        "mode,power\nb,no convergence\na,7\nb,8\n",
    ],
)
def test_runs_with_words_among_numbers_are_all_kept(opened, content):
    header, *lines = content.splitlines()
    table = opened(content)[0].table
    assert (",".join(table), len(table)) == (header, len(lines))


def test_one_column_is_a_table(opened):
    assert opened("gain\n0.5\n2\n")[0].table["gain"].tolist() == [0.5, 2]


def test_fortran_drops_the_letter_of_a_long_exponent(opened):
    assert opened("a b\n1 0.25E-99\n2 0.25-100\n")[0].table["b"].tolist() == [0.25e-99, 0.25e-100]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEAD + BODY + "flow,gain,power\n1000,1,7\n", "line 6 is the header of a second table"),
        (HEAD + BODY + "\nkp,ki,cost\n1,2,7\n", "line 7 is the header of a second table"),
        (HEAD + BODY + "1,1000,7,5\n", "line 6 has 4 cells"),
        (HEAD + "1,1000,7,5\n2,1400,9,25\n3,900,8,1\n", "line 2 has 4 cells"),
        ("gain,mode,power\n1,dry,7\n2,dry, cold,8\n", "line 3 has 4 cells"),
        ("gain flow power\n" + rows("{g} {f} {p}") + "1.5 7.5\n", "line 6 has 2 cells.*NaN"),
        ('gain,power,notes\n1,7,"windy\n2,8,\n3,9,\n', "line 2 opens a quote"),
        ("A sweep\n" + BODY, "has no header: line 2"),
    ],
)
def test_a_layout_that_could_be_misread_is_refused(opened, content, message):
    with pytest.raises(ValueError, match=message):
        opened(content)
