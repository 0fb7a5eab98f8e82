import re

import pandas as pd
import pytest

from benchmarks import publishing
from benchmarks.__main__ import main
from benchmarks.report import markdown
from benchmarks.suites import SUITES, Suite


@pytest.mark.parametrize("page", publishing.pages(), ids=lambda page: page.name)
def test_the_docs_show_what_the_committed_results_give(page):
    text = page.read_text("utf-8")
    assert publishing.with_tables(text) == text


def test_every_suite_is_shown_on_a_page():
    text = "".join(page.read_text("utf-8") for page in publishing.pages())
    assert set(re.findall(r"(?m)^<!-- table: (\S+)", text)) == set(SUITES)


@pytest.mark.parametrize("page", publishing.pages(), ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("name", SUITES)
def test_the_committed_results_have_every_run_of_their_suite(name):
    suite, keys = SUITES[name], ["problem", "method", "seed"]
    results = pd.read_csv(publishing.RESULTS / f"{name}.csv", usecols=keys)[keys]
    runs = {(run.problem, run.method, run.seed) for run in suite.runs}
    assert set(results.itertuples(index=False, name=None)) == runs


def test_suites_that_share_a_folder_do_not_take_each_others_runs(tmp_path):
    kinds = {}
    for suite in (suite for suite in SUITES.values() if not suite.timed):
        for run in suite.runs:
            assert kinds.setdefault(run.path(tmp_path), type(run)) is type(run), run


def test_publishing_replaces_a_table_and_leaves_the_prose(tmp_path, monkeypatch):
    def two_tables(results):
        return f"| rows |\n| {len(results)} |\n\n| sum |\n| {results['x'].sum()} |\n"

    monkeypatch.setitem(SUITES, "tiny", Suite(runs=[], summary=two_tables, plot=None))
    monkeypatch.setattr(publishing, "RESULTS", tmp_path)
    monkeypatch.setattr(publishing, "ROOT", tmp_path)
    (page := tmp_path / "benchmarks" / "page.md").parent.mkdir()
    rest = "\n<!-- table: not-yet-run -->\n"
    page.write_text("<!-- table: tiny 2 -->\n\n| old |\n\nText.\n\n<!-- table: tiny -->\n" + rest)
    publishing.publish("tiny", pd.DataFrame({"x": [1, 4]}))
    assert page.read_text() == (
        "<!-- table: tiny 2 -->\n\n| sum |\n| 5 |\n\nText.\n\n"
        "<!-- table: tiny -->\n\n| rows |\n| 2 |\n" + rest
    )


@pytest.fixture
def small_table(monkeypatch):
    table = markdown(["method", "seeds", "%, at 5"], [["a", "1", ""], ["a-b", "2", "7"]])
    monkeypatch.setattr(publishing, "_tables_of", lambda suite: [table])


@pytest.mark.usefixtures("small_table")
@pytest.mark.parametrize(
    ("choice", "header", "rows"),
    [
        ("only: a", ["method", "seeds", "%, at 5"], [["a", "1", ""]]),
        ("without: a; seeds", ["method", "%, at 5"], [["a-b", "7"]]),
        ("1 only: a; a-b without: %, at 5", ["method", "seeds"], [["a", "1"], ["a-b", "2"]]),
    ],
)
def test_a_page_may_show_a_part_of_a_table(choice, header, rows):
    marker = f"<!-- table: tiny {choice} -->\n"
    assert publishing.with_tables(marker) == f"{marker}\n{markdown(header, rows)}\n"


@pytest.mark.usefixtures("small_table")
@pytest.mark.parametrize("choice", ["only: seeds", "without: seed"])
def test_a_part_that_the_table_lacks_is_refused(choice):
    with pytest.raises(ValueError, match="which this table lacks"):
        publishing.with_tables(f"<!-- table: tiny {choice} -->\n")


def test_chosen_seeds_cannot_be_published(capsys):
    with pytest.raises(SystemExit):
        main(["hartmann", "--publish", "--seeds", "2"])
    assert "--publish takes whole suites" in capsys.readouterr().err
