import re
import subprocess
import sys
import warnings
from pathlib import Path

import pytest

from ax_priorbo.cli import main
from ax_priorbo.commands import demo
from ax_priorbo.launch import VERSION
from ax_priorbo.plants.heliostat import HeliostatPlant


@pytest.mark.slow
def test_demo_recommends_a_good_setting_and_lists_the_trust(capsys, tmp_path):
    main(["demo", "--parameters", "2", "--trials", "6", "--report", str(tmp_path / "r.html")])
    assert "Use this setting" in (tmp_path / "r.html").read_text("utf-8")
    printed = capsys.readouterr()
    setting = {name: float(k) for name, k in re.findall(r"(k\d) = ([\d.]+)", printed.out)}
    assert HeliostatPlant()(**setting)["power"] > 8.2  # of 8.24 at best
    assert re.search(r"Trials used: +6", printed.out)
    assert len(re.findall(r"^limit .* 0\.\d{3} ", printed.out, flags=re.MULTILINE)) == 13
    assert printed.err == ""


def test_demo_shows_its_progress_in_a_terminal(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr(demo, "simulated_tables", lambda *_, **__: ())
    main(["demo", "--parameters", "2", "--trials", "2"])
    assert "2/2" in capsys.readouterr().err


def test_another_librarys_deprecation_is_not_passed_on(capsys, monkeypatch):
    def run(**_):
        warnings.warn("`torch.jit.script` is deprecated", FutureWarning, stacklevel=1)
        warnings.warn("a row was skipped", UserWarning, stacklevel=1)
        return 0

    monkeypatch.setattr(demo, "run", run)
    warnings.simplefilter("always")
    main(["demo"])
    assert capsys.readouterr().err == "ax-priorbo: warning: a row was skipped\n"


def test_a_bad_option_is_explained(capsys):
    with pytest.raises(SystemExit):
        main(["demo", "--trials", "0"])
    assert "must be 1 or more" in capsys.readouterr().err


@pytest.mark.parametrize(
    "launcher", [["-m", "ax_priorbo"], [Path(sys.executable).with_name("ax-priorbo")]]
)
def test_help_needs_no_heavy_import(launcher):
    command = [sys.executable, "-X", "importtime", *launcher, "suggest", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--count" in done.stdout
    assert not {"torch", "ax", "pandas"} & set(done.stderr.split())


def test_the_version_needs_no_heavy_import():
    command = [sys.executable, "-X", "importtime", "-m", "ax_priorbo", "--version"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert done.stdout == f"ax-priorbo {VERSION}\n"
    assert not {"torch", "ax", "pandas"} & set(done.stderr.split())
