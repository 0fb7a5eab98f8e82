import shutil
from pathlib import Path

import pytest

from ax_priorbo.sources.table.emulators import emulation


@pytest.fixture
def stored(tmp_path, monkeypatch):
    """A copy of each release's folder. Training an emulator again is an error."""
    monkeypatch.delattr(emulation, "train_emulators")
    for folder in Path(__file__).parent.glob("version-*"):
        shutil.copytree(folder, tmp_path / folder.name)
    return tmp_path


@pytest.fixture
def released(stored):
    """The first release's files."""
    return stored / "version-1"
