import re

import pytest

from ax_priorbo.cli import main
from ax_priorbo.plants.heliostat import HeliostatPlant


def test_demo_recommends_a_good_setting_and_lists_the_trust(capsys):
    main(["demo", "--parameters", "2", "--trials", "6"])
    printed = capsys.readouterr()
    setting = {name: float(k) for name, k in re.findall(r"(k\d) = ([\d.]+)", printed.out)}
    assert HeliostatPlant()(**setting)["power"] > 8.2  # of 8.24 at best
    assert re.search(r"Trials used: +6", printed.out)
    assert len(re.findall(r"^limit .* 0\.\d{3} ", printed.out, flags=re.MULTILINE)) == 13
    assert "6/6" in printed.err


def test_a_bad_option_is_explained(capsys):
    with pytest.raises(SystemExit):
        main(["demo", "--trials", "0"])
    assert "must be 1 or more" in capsys.readouterr().err
