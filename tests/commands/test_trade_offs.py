from pathlib import Path

import pytest

from ax_priorbo.cli import main

SHEET = "kp,error,effort\n0,4,0\n1,1,1\n2,0,4\n3,1.5,9\n"


def test_a_study_ends_with_its_front_and_the_report_shows_it(write, suggest):
    keys = "budget = 4\nconfidence = 0.9\ntolerance = { error = 0.1 }\nbaseline = { kp = 3 }"
    write(SHEET, keys, objective="-error, -effort")
    settings, said = suggest()
    assert not settings
    assert [line[:9] for line in said.splitlines()[2:5]] == ["  kp = 2:", "  kp = 1:", "  kp = 0:"]
    assert "Differences of up to 0.10 in error and" in said
    assert "clearly better than the baseline (run 4) in every objective" in said
    assert main(["report", "study.toml"]) == 0
    page = Path("study.html").read_text("utf-8")
    assert "that all of these are on the front" in page
    assert "<h2>The trade-off</h2>" in page


def test_one_tolerance_is_refused_in_the_study_files_words(write, capsys):
    write(SHEET, "tolerance = 0.1", objective="-error, -effort")
    assert main(["suggest", "study.toml"]) == 1
    assert 'tolerance = { "error" = 0.1 }' in capsys.readouterr().err


@pytest.mark.parametrize("word", ["failed", "abandoned"])
def test_only_a_failed_row_is_run_again(write, suggest, word):
    write(f"kp,cost\n1,2\n1,{word}\n", 'replication = "fixed"')
    assert (suggest()[0] == [{"kp": 1}]) == (word == "failed")
