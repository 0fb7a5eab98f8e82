import shutil
from pathlib import Path

import pytest

from ax_priorbo.simulations.emulators import emulation


@pytest.fixture
def released(tmp_path, monkeypatch):
    """A copy of the first release's files. Training an emulator again is an error."""
    monkeypatch.delattr(emulation, "train_emulators")
    return shutil.copytree(Path(__file__).with_name("version-1"), tmp_path / "version-1")
