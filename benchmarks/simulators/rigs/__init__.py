"""The plants with their models. Each module has a `RIG`, and needs the extra `controllers`."""

from importlib import import_module

from benchmarks.simulators.rigs.rig import Rig


def load(name: str) -> Rig:
    """Return "servo", "cartpole", "motor", "heaters" or "quadrotor"."""
    try:
        return import_module(f"{__name__}.{name}").RIG
    except ModuleNotFoundError as error:
        error.add_note('The simulators come with: pip install --editable ".[controllers]"')
        raise
