import re
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ax_priorbo.cli import main
from doctools import DOCS, ROOT
from doctools.examples import PAGES, examples_in, printed_by, refresh

EXAMPLES = {page: examples_in(page.read_text("utf-8")) for page in PAGES}
WITH_LINKS = [*PAGES, ROOT / "CONTRIBUTING.md", *sorted((ROOT / "ax_priorbo").rglob("README.md"))]


def name_of(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.filterwarnings("ignore:Trial .* far from all other")  # which cliffs.md announces
@pytest.mark.parametrize("page", [page for page in PAGES if EXAMPLES[page]], ids=name_of)
def test_examples_run_and_their_output_is_shown(page, tmp_path, monkeypatch):
    """The digits are not compared, since processors round differently."""
    monkeypatch.chdir(tmp_path)
    names, text = {}, page.read_text("utf-8")
    for example in EXAMPLES[page]:
        if example.language == "python":
            assert printed_by(example, names) or not example.shown
        assert not example.shown or text[example.shown], "Run: python -m doctools.examples"
    best = {"README.md": {"kp": 2.0, "ki": 0.6}, "docs/studies.md": {"gain": 2.0}}
    if name_of(page) in best:
        assert names["best"].parameters == pytest.approx(best[name_of(page)], abs=0.1)


def test_refreshing_replaces_the_outputs_and_nothing_else(tmp_path):
    text = (
        "```python\nx = 2\n```\n\n```diff\n y = x\n-y = 0\n+y += 1\n print(y)\n```\n\n"
        '```text title="Output"\n{}```\n\n```sh\nexit 1\n```\n\n```text\nkept\n```\n\n'
        '```sh\necho a; echo b >&2\n```\n\n```text title="Output"\n{}```\n'
    )
    (page := tmp_path / "page.md").write_text(text.format("old\nlines\n", ""))
    refresh(page)
    assert page.read_text() == text.format("3\n", "a\nb\n")


@pytest.mark.parametrize("page", WITH_LINKS, ids=name_of)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)


@pytest.mark.filterwarnings("ignore:::ax\\.")
def test_the_ax_script_lacks_only_one_import_and_one_call():
    lines = blocks("studies.md", "diff")[0].splitlines()
    assert sum(line.startswith("+") for line in lines) == 2
    before = {}
    exec("\n".join(line[1:] for line in lines if not line.startswith("+")), before)
    assert len(before["client"].summarize()) == 6


def test_the_study_file_works_as_printed(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("AX_PRIORBO_CACHE", "cache")
    k1 = np.linspace(0.5, 3, 250)
    table = pd.DataFrame({"k1": k1, "rate": 1, "zones": 2, "mode": "odd", "power": -k1})
    table.to_csv("clean.csv")
    table.rename(columns={"power": "P"}).to_csv("dusty.csv")
    Path("study.toml").write_text(blocks("command-line.md", "toml")[0])
    assert main(["suggest", "study.toml"]) == 0
    assert capsys.readouterr().out.startswith("k1,rate,zones,mode\n0.5,")


def test_every_public_name_is_documented():
    pages = "".join((DOCS / page).read_text("utf-8") for page in ("api.md", "botorch.md"))
    packages = [
        import_module(f"ax_priorbo{part}")
        for part in ("", ".analysis", ".replication", ".models", ".acquisition")
    ]
    assert [
        name for package in packages for name in package.__all__ if f"`{name}" not in pages
    ] == []


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", WITH_LINKS, ids=name_of)
def test_links_lead_to_headings(page):
    links = re.findall(r"\]\((?!http)([^)#]*)#([^)]+)", page.read_text("utf-8"))
    assert [
        (file, a) for file, a in links if a not in anchors(page.parent / (file or page.name))
    ] == []
