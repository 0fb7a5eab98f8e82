import pytest

from ax_priorbo.reading.names import matches
from ax_priorbo.sources.table.columns import split_unit, unit_conflicts


@pytest.mark.parametrize(
    ("name", "bare", "unit"),
    [
        ("Power [MW]", "Power", "MW"),
        ("flow[crates a day]", "flow", "crates a day"),
        ("k (W/(m*K))", "k", "W/(m*K)"),
        ("flow (cars/h)", "flow", "cars/h"),
        ("T (wall) (°C)", "T (wall)", "°C"),
        ("P(kW)", "P", "kW"),
        ("P / kW", "P", "kW"),
        ("T in °C", "T", "°C"),
        ("gain (1)", "gain", "1"),
        ("gain []", "gain", None),
        ("der(y) (m/s)", "der(y)", "m/s"),
        ("age (y)", "age", "y"),
        ("I(mA)", "I", "mA"),
        *((name, name, None) for name in ("der(y)", "der(der(s))", "a.der(T)", "u(t)", "I(L1)")),
        *((name, name, None) for name in ("V(out)", "x[1]", "x(1)", "P (max)", "P [std]", "k_d")),
    ],
)
def test_a_unit_is_split_from_a_name(name, bare, unit):
    assert split_unit(name) == (bare, unit)


@pytest.mark.parametrize(
    ("wanted", "names", "found"),
    [
        ("power", ["Power [MW]", "power"], ["power"]),
        ("power", ["Power [MW]", "max_power", "power_sem"], ["Power [MW]"]),
        ("power", ["Power [MW]", "Power [kW]"], ["Power [MW]", "Power [kW]"]),
        ("power", ["power (predicted)", "motor.power", "horsepower"], []),
        ("Power [MW]", ["power"], ["power"]),
        ("Power [MW]", ["Power [kW]"], []),
        ("peak_flux", ["Peak flux (kW/m2)"], ["Peak flux (kW/m2)"]),
        ("gain", ["P1 - gain [dB]", "P2 - gain margin"], ["P1 - gain [dB]"]),
        ("gain", ["params_gain", "Gain [dB]"], ["Gain [dB]"]),
        ("t", ["T [K]", "t [s]"], ["t [s]"]),
        ("x", ["x[0]", "x[1]"], []),
        ("=1+1", ["'=1+1"], ["'=1+1"]),
    ],
)
def test_the_closest_names_match(wanted, names, found):
    assert matches(wanted, names) == found


def test_files_that_disagree_on_a_unit_are_named():
    files = {
        "a": {"Power [MW]": "MW", "flow": "kg/s"},
        "b": {"P3 - power [W]": "W", "P2 - flow [kg s^-1]": "kg s^-1"},
        "c": {},
    }
    (warning,) = unit_conflicts(["flow", "power"], files)
    assert warning.startswith("'power' is in MW in 'a' but in W in 'b'")
