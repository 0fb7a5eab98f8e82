import re
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ax_priorbo.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SCRIPTS = {
    page.name: "\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL))
    for page in PAGES
}


@pytest.mark.filterwarnings("ignore:Trial .* far from all other")  # which cliffs.md announces
@pytest.mark.parametrize("page", [name for name, script in SCRIPTS.items() if script])
def test_examples_run_as_printed(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(SCRIPTS[page], names)
    assert capsys.readouterr().out
    if page == "README.md":
        assert names["best"].parameters == pytest.approx({"kp": 2.0, "ki": 0.6}, abs=0.1)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def blocks(page, language):
    return re.findall(
        rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"), re.DOTALL
    )


@pytest.mark.filterwarnings("ignore:::ax\\.")
def test_an_ax_script_moves_over_with_one_import_and_one_call(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gain = np.linspace(0, 3, 250)
    pd.DataFrame({"gain": gain, "power": 7 - (gain - 1.8) ** 2}).to_csv("sweep.csv")
    lines = blocks("studies.md", "diff")[0].splitlines()
    assert sum(line.startswith("+") for line in lines) == 2
    before, after = {}, {}
    exec("\n".join(line[1:] for line in lines if not line.startswith("+")), before)
    exec("\n".join(line[1:] for line in lines), after)
    assert 0 <= before["best"]["gain"] <= 3
    assert after["best"]["gain"] == pytest.approx(2, abs=0.1)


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
    pages = "".join((ROOT / "docs" / page).read_text("utf-8") for page in ("api.md", "botorch.md"))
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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_headings(page):
    links = re.findall(r"\]\((?!http)([^)#]*)#([^)]+)", page.read_text("utf-8"))
    assert [
        (file, a) for file, a in links if a not in anchors(page.parent / (file or page.name))
    ] == []
