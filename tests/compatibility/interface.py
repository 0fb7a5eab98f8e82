"""List the names and arguments that docs/api.md promises, and find changes to them."""

import dataclasses
import inspect
import json
from importlib import import_module

PACKAGES = ("", ".analysis", ".models", ".acquisition")
NAMES = {
    ".replication": ["Tally", "bonferroni", "ocba_allocation"],
    ".plants.heliostat": ["HeliostatPlant", "K_BOUNDS", "SIX_PARAMETERS", "simulated_tables"],
    ".plants.pid": ["BOUNDS", "DURATION", "STEP", "PidPlant"],
    ".plants.truss": ["TrussPlant"],
}
_POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def find(path):
    module, _, name = path.rpartition(".")
    return getattr(import_module(module), name)


def spelt(value):
    """Return a default or a constant as text that is the same in every process."""
    return value.__name__ if inspect.isroutine(value) or inspect.isclass(value) else repr(value)


def parameters(function):
    """Return `[name, kind]`, or `[name, kind, default]`, for each in order."""
    return [
        [p.name, p.kind.name, *([] if p.default is p.empty else [spelt(p.default)])]
        for p in inspect.signature(function).parameters.values()
    ]


def changes(released, present):
    """Return the differences between two lists of parameters that could break a caller."""
    found, now = [], {name: (place, *rest) for place, (name, *rest) in enumerate(present)}
    for place, (name, kind, *default) in enumerate(released):
        if kind.startswith("VAR_"):
            if kind not in [p[1] for p in present]:
                found.append(f"{name} is gone")
        elif name not in now:
            found.append(f"{name} is gone")
        else:
            new_place, new_kind, *new_default = now[name]
            if new_kind not in (kind, "POSITIONAL_OR_KEYWORD"):
                found.append(f"{name} is now {new_kind}")
            elif kind in _POSITIONAL and new_place != place:
                found.append(f"{name} has moved")
            if default and new_default != default:
                found.append(f"{name} has another default")
    known = {name for name, *_ in released}
    return found + [
        f"{name} is new and required"
        for name, kind, *default in present
        if name not in known and not default and not kind.startswith("VAR_")
    ]


def member(kind, name):
    """Return a method's parameters, or None for a property or other attribute."""
    value = getattr(kind, name)
    return parameters(value) if inspect.isroutine(value) and callable(value) else None


def describe(value):
    if not callable(value):
        return {"value": spelt(value)}
    found = {"parameters": parameters(value)}
    if inspect.isclass(value):
        own = [base for base in value.__mro__ if base.__module__.startswith("ax_priorbo")]
        fields = field_names(value)
        names = {name for base in own for name in vars(base)} - set(fields)
        special = {"__call__", "__enter__", "__exit__"}
        public = sorted(name for name in names if not name.startswith("_") or name in special)
        found |= {"fields": fields, "members": {name: member(value, name) for name in public}}
    return found


def field_names(kind):
    if dataclasses.is_dataclass(kind):
        return [field.name for field in dataclasses.fields(kind)]
    return list(getattr(kind, "_fields", ()))


def commands():
    """Return each subcommand's arguments. Only its parser knows their defaults."""
    from ax_priorbo.cli import _parser

    (subcommands,) = _parser()._subparsers._group_actions
    return {
        command: {
            (action.option_strings or [f"argument {place}"])[-1]: {
                "default": spelt(action.default),
                "nargs": action.nargs,
                "required": action.required,
                "choices": action.choices and list(action.choices),
            }
            for place, action in enumerate(sorted(parser._actions, key=_is_flag))
        }
        for command, parser in subcommands.choices.items()
    }


def _is_flag(action):
    return bool(action.option_strings)


def listing(methods, parts, rules, study_file, more_names=()):
    """Return it all. Each release's writer reads the arguments from that release's own tables."""
    names = {p: import_module(f"ax_priorbo{p}").__all__ for p in PACKAGES} | NAMES
    names |= dict(more_names)
    paths = [f"ax_priorbo{package}.{name}" for package in names for name in names[package]]
    found = {
        "names": {path: describe(find(path)) for path in paths},
        "exports": {f"ax_priorbo{package}": names[package] for package in PACKAGES},
        "methods": list(methods),
        "method parts": parts,
        "rules": {rule.rule: dataclasses.asdict(rule) for rule in rules},
        "commands": commands(),
        "study file": {place: list(keys) for place, keys in study_file.items()},
    }
    return json.loads(json.dumps(found))
