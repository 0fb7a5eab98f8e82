"""The plants. Each module has a `PLANT`, and imports its simulator only when it is asked for."""

from importlib import import_module

from benchmarks.controllers.plants.plant import Plant

NAMES = ("cartpole", "pid", "heliostat", "motor", "cheetah", "tclab")


def load(name: str) -> Plant:
    """Return a plant. The last three need the extra `controllers`."""
    try:
        return import_module(f"{__name__}.{name}").PLANT
    except ModuleNotFoundError as error:
        error.add_note('The simulators come with: pip install --editable ".[controllers]"')
        raise
