"""An unfitted regressor as class names and plain parameters. This is part of the save format.

A file can only pick among the classes listed here. None of its names is ever imported.
"""

import inspect
import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
import sklearn
from sklearn.gaussian_process import kernels
from sklearn.utils import all_estimators

from ax_priorbo.sources.table.regressors import Regressor, checked

Json = dict[str, Any]

_REGISTER = "Ax's CORE_ENCODER_REGISTRY and CORE_DECODER_REGISTRY"


@dataclass
class Registries:
    """A user's own classes. `storage` puts Ax's registries here, since tables do not know Ax."""

    encoders: Mapping[type, Callable[[Any], Json]] = field(default_factory=dict)
    decoders: Mapping[str, Callable[..., Any]] = field(default_factory=dict)


REGISTRIES = Registries()


def regressor_to_json(regressor: Regressor) -> Json:
    """Encode it, or raise a `TypeError` with the reason and the remedy."""
    recipe = _encoded(regressor, "it")
    try:
        _decoded(recipe)  # a file that would not open must not replace one that does
    except ValueError as error:
        raise TypeError(str(error)) from error
    return {"scikit-learn": sklearn.__version__, "recipe": recipe}


def regressor_from_json(data: Json) -> Regressor:
    """Undo `regressor_to_json`."""
    if (version := data["scikit-learn"]) != sklearn.__version__:
        warnings.warn(
            f"An emulator was saved with scikit-learn {version} and will be fitted again with "
            f"{sklearn.__version__}, so suggestions may differ. Install {version} to avoid that.",
            stacklevel=2,
        )
    return checked(_decoded(data["recipe"]))


@cache
def _allowed() -> dict[str, type]:
    """Return scikit-learn's estimators and kernels. A frozen one is nothing without its fit."""
    own = inspect.getmembers(kernels, inspect.isclass)
    found = dict(all_estimators()) | {
        n: kind for n, kind in own if issubclass(kind, kernels.Kernel)
    }
    return {name: kind for name, kind in found.items() if name != "FrozenEstimator"}


def _unpickles(name: object, value: object) -> bool:
    """Whether this parameter names a pipeline's cache, a folder whose pickles a fit would run."""
    return str(name).split("__")[-1] == "memory" and value is not None


def _encoded(value: Any, where: str) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    kind = type(value)
    if kind is float and not math.isfinite(value):
        return {"float": str(value)}  # JSON has no such numbers
    if value is None or kind in (bool, int, float, str):
        return value
    if kind is list:
        return [_encoded(item, where) for item in value]
    if kind is tuple:
        return {"tuple": _encoded(list(value), where)}
    if kind in (slice, range):
        return {kind.__name__: _encoded([value.start, value.stop, value.step], where)}
    if kind is np.ndarray and value.dtype.kind in "biuf":
        return {"ndarray": _encoded([value.tolist(), value.dtype.name], where)}
    if kind is dict:
        return {"dict": _pairs(value, where)}
    if _allowed().get(kind.__name__) is kind:
        if getattr(value, "_sklearn_output_config", None):
            raise TypeError(f"set_output is not a parameter of {kind.__name__}. Do without it.")
        defaults = {n: p.default for n, p in inspect.signature(kind).parameters.items()}
        # Some defaults are functions or types, which need no saving.
        given = {
            name: own
            for name, own in value.get_params(deep=False).items()
            if not (callable(own) and own is defaults.get(name))
        }
        return {"sklearn": [kind.__name__, _pairs(given, kind.__name__)]}
    if kind in REGISTRIES.encoders:
        given = dict(REGISTRIES.encoders[kind](value))
        return {"registered": [given.pop("__type", kind.__name__), _pairs(given, kind.__name__)]}
    if hasattr(value, "fit") or hasattr(value, "get_params"):
        raise TypeError(
            f"{kind.__name__} is not among the scikit-learn classes that can be stored. Use those, "
            f"or add it to {_REGISTER}."
        )
    raise TypeError(
        f"{where} holds a {kind.__name__}, and only plain data, estimators and kernels are stored. "
        f"Give one of those instead, or put it inside a class that you add to {_REGISTER}."
    )


def _pairs(values: Mapping[Any, Any], owner: str) -> list[list[Any]]:
    return [[_encoded(k, owner), _encoded(v, f"{owner}'s {k!r}")] for k, v in values.items()]


def _decoded(data: Any) -> Any:
    match data:
        case None | bool() | int() | float() | str():
            return data
        case list():
            return [*map(_decoded, data)]
        case {"float": text}:
            return float(text)
        case {"tuple": items}:
            return tuple(_decoded(items))
        case {"slice": ends}:
            return slice(*ends)
        case {"range": ends}:
            return range(*ends)
        case {"ndarray": [values, dtype]}:
            return np.array(_decoded(values), dtype)
        case {"dict": pairs}:
            values = dict(_decoded(pairs))
            if any(_unpickles(*pair) for pair in values.items()):
                raise ValueError("A `memory` would load pickles from its folder. Leave it unset.")
            return values
        case {"sklearn": [name, pairs]}:
            remedy = "Install the release of scikit-learn that saved it."
            return _built(_allowed(), name, pairs, remedy)
        case {"registered": [name, pairs]}:
            remedy = f"Import the class, and add it with all of its arguments to {_REGISTER}."
            return _built(REGISTRIES.decoders, name, pairs, remedy)
    raise ValueError(f"{data!r} does not describe a regressor.")


def _built(known: Mapping[str, Callable[..., Any]], name: str, pairs: Any, remedy: str) -> Any:
    if name not in known:
        raise ValueError(f"The emulator's class {name!r} is not known for loading. {remedy}")
    parameters = _decoded({"dict": pairs})
    try:
        return known[name](**parameters)
    except TypeError as error:
        raise ValueError(f"The emulator's {name} cannot be rebuilt ({error}). {remedy}") from error
