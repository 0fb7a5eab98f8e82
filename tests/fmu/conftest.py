import tempfile

import psutil
import pytest

from tests.fmus import COMPILER, build_native, build_tank


@pytest.fixture(scope="session")
def tank(tmp_path_factory):
    return build_tank(tmp_path_factory.mktemp("fmu") / "tank.fmu")


@pytest.fixture(scope="session")
def natives(tmp_path_factory):
    if COMPILER is None:
        pytest.skip("These FMUs are built with a C compiler, and there is no `cc` on PATH.")
    folder = tmp_path_factory.mktemp("fmu")
    return {
        "2": build_native(folder / "two.fmu", 2),
        "3": build_native(folder / "three.fmu", 3),
        "exchange": build_native(folder / "exchange.fmu", 2, "ModelExchange", experiment=""),
    }


@pytest.fixture
def native(natives):
    return natives["3"]


@pytest.fixture(autouse=True)
def nothing_is_left_behind(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("temporary")
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    before = {*psutil.Process().children()}
    yield
    assert {*psutil.Process().children()} <= before
    assert [*folder.glob("ax_priorbo*")] == []
