import subprocess
import sys
import zipfile

import pytest

from ax_priorbo import Simulator
from ax_priorbo.fmu.description import describe
from tests.fmus import cost_of


@pytest.mark.parametrize("version", ["2", "3"])
def test_an_fmu_is_described(natives, version):
    fmu = describe(natives[version])
    assert (fmu.version, fmu.interface, fmu.runs_here) == (f"{version}.0", "CoSimulation", True)
    assert (fmu.start_time, fmu.stop_time, fmu.step_size) == (0, 20, 0.1)
    found = {p.name: (p.kind, p.start, p.min, p.max, p.unit) for p in fmu.parameters}
    assert found["kp"] == ("real", 1, 0, 100, None)
    assert found["lag"] == ("real", 4, 0.01, None, "s")  # from its declared type
    assert found["heaters"][:2] == ("integer", 1)
    assert found["integrates"][:2] == ("boolean", True)
    assert "rate" not in found
    assert fmu.variables["fault"].items["hang"] == 2
    assert [v.name for v in fmu.inputs] == ["reference", "enabled"]
    assert [v.name for v in fmu.outputs if v.kind == "real"] == ["sensed", "power"]


def test_the_command_can_describe_one_without_torch_or_ax(tank):
    code = (
        "import sys; sys.argv[0] = 'ax-priorbo'\n"
        "from ax_priorbo.fmu.description import describe\n"
        "assert len(describe(sys.argv[1]).parameters) == 5\n"
        "assert not {'ax', 'torch', 'pandas'} & {*sys.modules}"
    )
    subprocess.run([sys.executable, "-c", code, tank], check=True)


def test_a_missing_extra_gives_the_command(tank, monkeypatch):
    monkeypatch.setitem(sys.modules, "fmpy", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[fmu\]"'):
        Simulator.from_fmu(tank, metrics=cost_of)


def test_files_that_are_of_no_use(tank, tmp_path):
    path = tmp_path / "other.fmu"
    with pytest.raises(FileNotFoundError, match=r"other\.fmu"):
        describe(path)
    path.write_text("kp,ki")
    with pytest.raises(ValueError, match="cannot be read as an FMU"):
        describe(path)
    with zipfile.ZipFile(tank) as whole, zipfile.ZipFile(path, "w") as archive:
        archive.writestr("modelDescription.xml", whole.read("modelDescription.xml"))
        archive.writestr("binaries/win32/Tank.dll", "")
    assert describe(path).parameters
    with pytest.raises(ValueError, match=r"binaries for \['win32'\], and none for this computer"):
        Simulator.from_fmu(path, metrics=cost_of)
