import html
import os
import re
import shutil
import subprocess

import pytest

from ax_priorbo import recommend, write_report
from tests.analysis.conftest import HOSTILE
from tests.studies import attach_random, heated, new_client

BROWSER = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
QUIET = ["gpu", "quic", "background-networking", "component-update", "sync"]


def body(page):
    return re.sub(r"<script.*?</script>", "", page, flags=re.DOTALL).partition("<body>")[2]


@pytest.mark.skipif(
    BROWSER is None and not os.environ.get("REQUIRE_BROWSER"), reason="needs Chromium"
)
def test_a_browser_draws_every_figure_and_names_stay_text(study, tmp_path):
    write_report(study, path := tmp_path / "report.html")
    command = [BROWSER, "--headless", "--no-first-run", *(f"--disable-{part}" for part in QUIET)]
    command += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command += [f"--user-data-dir={tmp_path / 'profile'}", "--enable-logging=stderr", "--dump-dom"]
    done = subprocess.run(
        [*command, path.as_uri()], capture_output=True, encoding="utf-8", check=True, timeout=120
    )
    page = body(done.stdout)
    assert page.count('class="plot-container plotly"') == 8
    assert (
        ":CONSOLE" not in done.stderr
    )  # no script error, and no request that the page's policy stopped
    assert "<title>Study</title>" in done.stdout
    shown = [html.unescape(text) for text in re.findall(r">([^<>]+)</(?:text|td)>", page)]
    assert sum(HOSTILE in text for text in shown) >= 3  # two legends and the table
    verdict = page[page.index("Use this setting") : page.index("</section>")]
    assert f"<td>{recommend(study).parameters['x']:.3f}</td>" in verdict
    assert "% that it meets the constraints" in verdict
    assert not re.search(r"\b(arm|trial)s?\b|\d_0", " ".join(re.findall(r">([^<>]+)<", page)))


@pytest.mark.parametrize(
    ("trials", "options", "heading"),
    [
        (0, {}, "No recommendation yet"),
        (4, {"limits": ["heat <= -5"]}, "No recommendation yet"),
        (0, {"objective": "-cost, -heat"}, "No recommendation yet"),
        (6, {"objective": "-cost, -heat"}, "The best trade-offs"),
    ],
)
def test_any_study_gets_a_report(trials, options, heading, tmp_path):
    write_report(attach_random(new_client(**options), trials, heated), tmp_path / "report.html")
    assert f"<h2>{heading}</h2>" in body((tmp_path / "report.html").read_text("utf-8"))
