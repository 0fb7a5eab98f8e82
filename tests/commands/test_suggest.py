"""What `suggest` says to a person, and takes from one."""

import math
import re

import pytest
from ax.core.trial_status import TrialStatus

from ax_priorbo.commands.file_checks import checked_study
from ax_priorbo.commands.replay import replayed
from ax_priorbo.commands.rounding import rounded
from ax_priorbo.commands.study_client import client_of
from ax_priorbo.commands.study_results import entries_of
from ax_priorbo.strategy.clients import node_of

HOT = 'outcome_constraints = ["heat <= 10"]'
RISING = "kp,cost [ms],heat\n0,9,2\n0.5,8,4\n1,7,6\n1.5,6,8\n2.5,4,12\n"
ABC = "\n".join(f"{name} = {{ bounds = [0, 1] }}" for name in "abc")


def client_for(path):
    study = checked_study(path)
    with replayed(study, entries_of(study)) as client:
        return client


def test_it_says_what_changes_and_what_to_expect(write, suggest):
    write(RISING, HOT, "kp = { bounds = [0, 3] }\nsite = { values = [7] }")
    said = suggest("--at", "kp=2.9123456789")[1]
    assert "After row 5, change kp from 2.5 to 2.9123456789. Keep the rest." in said
    band = re.search(r"Expect cost near (\S+) ms \(95 % interval: (\S+) to (\S+)\)", said)
    assert float(band[2]) < 3.18 < float(band[3])
    assert float(band[1]) == pytest.approx(3.18, abs=0.6)
    assert re.search(r"The chance of breaking heat <= 10 is (over )?9\d %", said)
    assert re.search(r"heat <= 10 is (under )?\d %", suggest("--at", "kp=0.7")[1])


def test_without_results_it_makes_nothing_up(write, suggest):
    write("kp,cost,heat\n", HOT)
    assert not re.search(r"\d %|After", suggest()[1])


def test_a_bound_reaches_the_client_and_stays_one(write, suggest):
    sheet = "kp;cost;heat;cost_sem\n0,5;7,5;4;inf\n1;>300;≥ 12,5;2\n"
    path = write(sheet, HOT)
    for _ in range(2):  # without a journal, and with the one that the command has written
        data = client_for(path)._experiment.data.df.set_index(["trial_index", "metric_name"])
        assert data.loc[1, ["mean", "sem"]].values.tolist() == [[300, math.inf], [12.5, math.inf]]
        assert data.loc[0, "sem"].isna().all()
        assert "Took" not in suggest("--append")[1]


@pytest.mark.parametrize(
    ("limits", "bad"),
    [
        ('"flow >= 3"', "<"),
        ('"-2 * flow <= 3"', "<"),
        ('"flow <= 3"', ">"),
        ('"flow <= 9", "flow >= 3"', ""),
    ],
)
def test_a_bound_on_the_good_side_is_its_value_and_says_so_once(write, limits, bad):
    keys = f"outcome_constraints = [{limits}]"
    study = checked_study(write("kp,cost,flow\n1,<2,<5\n2,<2,>5\n", keys))
    with pytest.warns(UserWarning, match="as the value itself") as caught:
        entries = entries_of(study)
    assert (len(caught), str(caught[0].message).count("Took")) == (1, 1)
    assert [entry.means for entry in entries] == [{"cost": 2, "flow": 5}] * 2
    assert [e.metrics["flow"][1] == math.inf for e in entries] == [bad == "<", bad == ">"]
    assert all(math.isnan(entry.metrics["cost"][1]) for entry in entries)


def test_runs_that_were_cut_short_or_failed_keep_their_breaches_without_a_warning(write, suggest):
    path = write("kp,cost,heat\n0,Stopped,\n1,stopped,12\n2,failed,14\n3,5,failed\n0.5,7,3\n", HOT)
    client = client_for(path)
    stopped, done = TrialStatus.EARLY_STOPPED, TrialStatus.COMPLETED
    statuses = [trial.status for trial in client._experiment.trials.values()]
    assert statuses == [stopped, stopped, TrialStatus.FAILED, done, done]
    record = node_of(client).study().record
    assert [*map(record.breaks, record.outcomes)] == [False, True, True, False, False]
    assert not re.search("warning|Still without", suggest("--append")[1])


@pytest.mark.parametrize(
    ("sheet", "reason"),
    [
        ("0,9\n0.5,4\n1,1\n1.5,4\n2,9\n2.5,16\n", "a single run of the best"),
        ("0,9\n0.5,4\n1,1\n1,1.01\n2,9\n2.5,16\n", "too few repeated runs"),
        ("0,9\n0,1\n1,2\n1,8\n2,9\n2,2\n", "Another setting may still be"),
    ],
)
def test_an_incomplete_end_gives_its_reason(write, suggest, sheet, reason):
    write(f"kp,cost\n{sheet}", "budget = 6\nconfidence = 0.9")
    assert reason in suggest()[1].splitlines()[0]


def test_the_setting_to_use_is_the_one_that_ran(write, suggest):
    write("kp,cost\n0.45678996,1\n0,9\n", "budget = 2", "kp = { bounds = [0, 0.45678996] }")
    assert "Use kp = 0.45678996." in suggest()[1]


@pytest.mark.parametrize(
    ("parameters", "rule", "exact", "short"),
    [
        ("a = { bounds = [0, 3000] }", "", [1000.26], [1000]),
        ('a = { bounds = [1e-6, 1], scaling = "log" }', "", [1.23456e-5], [1.23e-5]),
        ("a = { bounds = [0, 0.45678996] }", "", [0.4567899], [0.4567]),
        ("a = { bounds = [0, 0.45678996] }", "", [0.45678996], [0.45678996]),
        ("a = { bounds = [0, 1e-4] }", "a <= 4.5699e-5", [4.5699e-5], [4.56e-5]),
        (ABC, "a * b <= 0.1", [0.6, 1 / 6, 0.12345], [0.6, 0.166, 0.123]),
        (ABC, "a + b + c == 1", [1 / 3] * 3, [0.334, 0.333, 0.333]),
        (ABC, "a * b == 0.1", [0.7, 1 / 7, 0.5], [0.7, 1 / 7, 0.5]),
    ],
)
def test_rounding_keeps_to_the_bounds_and_the_rules(write, parameters, rule, exact, short):
    keys = f'parameter_constraints = ["{rule}"]' * bool(rule)
    study = node_of(client_of(checked_study(write("", keys, parameters)))).study()
    found = rounded(dict(zip("abc", exact, strict=False)), study, kept=())
    assert study.record.space.allows(found)
    assert [*found.values()] == pytest.approx(short, rel=1e-8, abs=0)


def test_a_setting_beside_an_earlier_one_gets_more_digits(write):
    study = node_of(client_for(write("kp,cost\n1,5\n"))).study()
    assert rounded({"kp": 1.00031234}, study, kept=()) == {"kp": 1.00031}


def test_rounding_stays_in_the_safe_region(write):
    study = node_of(client_for(write(RISING, f"{HOT}\nsafety = 0.9"))).study()
    safe, unsafe = 1.0, 2.5
    for _ in range(30):
        middle = (safe + unsafe) / 2
        is_safe = study.generator.are_safe([{"kp": middle}])[0]
        safe, unsafe = (middle, unsafe) if is_safe else (safe, middle)
    for edge in (safe, unsafe):  # a search may end a hair outside
        assert rounded({"kp": edge}, study, kept=()) == {"kp": math.floor(1000 * safe) / 1000}


def test_a_repeat_within_one_call_has_the_same_digits(write, suggest):
    write("kp,cost\n1.5,3\n1.5,3.1\n", 'replication = "fixed"', "kp = { bounds = [0.1, 3.14159] }")
    settings, said = suggest("--count", 6)
    kps = [1.5, 1.5, *(setting["kp"] for setting in settings)]
    repeats = [(int(a), int(b)) for a, b in re.findall(r"Row (\d) repeats row (\d)", said)]
    assert any(first > 2 for _, first in repeats)
    assert all(kps[row - 1] == kps[first - 1] for row, first in repeats)
