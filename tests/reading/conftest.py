import warnings

import pytest

from ax_priorbo import Simulation


@pytest.fixture
def opened(tmp_path):
    """Read a file's content; give the simulation, and the text of its one warning if it has one."""

    def from_content(content, name="sweep.txt", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        with warnings.catch_warnings(record=True, action="always") as caught:
            simulation = Simulation.from_file(path, **options)
        assert len(caught) <= 1
        return simulation, "".join(str(warning.message) for warning in caught)

    return from_content
