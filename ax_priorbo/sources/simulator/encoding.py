"""A simulator as plain JSON data, without its function. This is part of the save format."""

from typing import Any

from ax_priorbo.sources.simulator.memory import Memory
from ax_priorbo.sources.simulator.simulator import Simulator


def simulator_to_json(simulator: Simulator) -> dict[str, Any]:
    """Encode its name, its budget and all that the study has learnt from it."""
    return {
        "name": simulator.name,
        "calls": simulator._calls,
        "memory": simulator._memory.to_text(),
    }


def simulator_from_json(data: dict[str, Any]) -> Simulator:
    """Return a simulator that cannot run until a study is given one of the same name."""
    simulator = Simulator(dict, name=data["name"], calls=data["calls"])
    simulator._function, simulator._memory = None, Memory.from_text(data["memory"])
    return simulator
