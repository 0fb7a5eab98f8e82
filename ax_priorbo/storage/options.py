"""A strategy's options as JSON. Every field is saved, so a new option needs no line here."""

from collections.abc import Callable
from dataclasses import asdict, fields
from typing import Any

from ax.exceptions.core import UserInputError

from ax_priorbo.engine.declaration import checked, declared
from ax_priorbo.engine.methods import Method
from ax_priorbo.engine.options import Options
from ax_priorbo.engine.plant import PlantOptions
from ax_priorbo.engine.replication import Replication
from ax_priorbo.sources.base import Source
from ax_priorbo.sources.simulator.encoding import simulator_from_json, simulator_to_json
from ax_priorbo.sources.simulator.simulator import Simulator
from ax_priorbo.sources.table import encoding
from ax_priorbo.sources.table.encoding import Json
from ax_priorbo.strategy.building import CLASS_REGISTRIES, check_can_be_saved

_DECLARED = declared(Options, PlantOptions)
_WITH_OWN_CLASS = 4  # a model, an acquisition function, a regressor, a simulator or a unit
NEWEST_VERSION = max(_WITH_OWN_CLASS, *(option.version({}) for option in _DECLARED.values()))
_BESIDE_THE_PLAN = ("plant", "candidates", "simulations", "method", "initial_trials")


class CannotLoadError(UserInputError):
    """The file may be sound, but this program lacks something that it needs."""


def _method_to_json(method: Method) -> Json:
    check_can_be_saved(method)
    return {
        n: {"class": v.__name__} if isinstance(v, type) else v for n, v in asdict(method).items()
    }


def _method_from_json(data: Json) -> Method:
    """Look classes up in Ax's registries. No name in a file is ever imported."""
    found: Json = {}
    for field, (classes, register) in CLASS_REGISTRIES.items():
        if isinstance(data[field], dict):
            if (name := data[field]["class"]) not in classes:
                raise CannotLoadError(
                    f"The study's {field} is the class {name}, which is not registered. Import it, "
                    f"and call {register}({name}) from ax.storage.botorch_modular_registry first."
                )
            found[field] = classes[name]
    return Method(**data | found)


def _source_to_json(source: Source) -> Json:
    if isinstance(source, Simulator):
        return simulator_to_json(source)
    return encoding.simulation_to_json(source)


def _source_from_json(data: Json) -> Source:
    return simulator_from_json(data) if "memory" in data else encoding.simulation_from_json(data)


# To JSON and back, for the values that are neither plain nor containers of plain ones.
_CODECS: dict[str, tuple[Callable[[Any], Any], Callable[[Any], Any]]] = {
    "simulations": (
        lambda named: [[name, _source_to_json(s)] for name, s in named.items()],
        lambda pairs: {name: _source_from_json(s) for name, s in pairs},
    ),
    "method": (_method_to_json, _method_from_json),
    "replication": (asdict, lambda data: Replication(**data)),
    "candidates": (lambda listed: encoding.table_to_json(listed.table), encoding.table_from_json),
    "plant": (lambda plant: _encoded(_in_use(plant)), lambda data: PlantOptions().revised(**data)),
}
_PLAIN = (lambda value: list(value) if isinstance(value, tuple) else value, lambda data: data)


def options_to_json(options: Options) -> Json:
    """Return the options under the lowest version that has all those in use."""
    in_use = _in_use(options) | _in_use(options.plant)
    version = max(_DECLARED[name].version(value) for name, value in in_use.items())
    plan = _encoded({name: getattr(options, name) for name in declared(Options)})
    has_class = any(isinstance(plan["method"][field], dict) for field in CLASS_REGISTRIES)
    if has_class or any(
        {"regressor", "memory", "is_unit"} & {*source} for _, source in plan["simulations"]
    ):
        version = max(version, _WITH_OWN_CLASS)
    return {"version": version, **{name: plan.pop(name) for name in _BESIDE_THE_PLAN}, "plan": plan}


def options_from_json(data: Json) -> Options:
    """Return the saved options. How they go together is not judged again, so that a study opens."""
    saved = data | data["plan"]
    names = [name for name in declared(Options) if saved.get(name) is not None]
    return Options(**checked(Options, {n: _CODECS.get(n, _PLAIN)[1](saved[n]) for n in names}))


def _encoded(values: dict[str, Any]) -> Json:
    return {n: None if v is None else _CODECS.get(n, _PLAIN)[0](v) for n, v in values.items()}


def _in_use(options: Any) -> dict[str, Any]:
    """Return the fields that differ from their defaults."""
    defaults = {
        field.name: field.default_factory() if callable(field.default_factory) else field.default
        for field in fields(options)
    }
    return {n: value for n, usual in defaults.items() if (value := getattr(options, n)) != usual}
