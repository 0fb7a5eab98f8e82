"""Check and copy the regressor that a user gives as a table's emulator."""

from typing import Any, Protocol

from sklearn.base import clone

from ax_priorbo.arrays import Array


class Regressor(Protocol):
    """What is asked of it, in scikit-learn's terms."""

    def fit(self, X: Array, y: Array, /) -> Any:
        """Learn `n` values from `n x features` rows."""

    def predict(self, X: Array, /) -> Any:
        """Map `n x features` rows to `n` values."""


def checked(regressor: Any) -> Regressor:
    """Return an unfitted copy, which later changes to the original do not reach."""
    if isinstance(regressor, type):
        name = regressor.__name__
        raise TypeError(f"`emulator` is the class {name}. Give an instance of it: {name}().")
    name = type(regressor).__name__
    remedy = "Give a scikit-learn regressor, such as SVR(), or a pipeline that ends in one."
    if absent := [m for m in ("fit", "predict") if not callable(getattr(regressor, m, None))]:
        raise TypeError(f"`emulator` is a {name}, which has no {' or '.join(absent)}. {remedy}")
    if (role := _role(regressor)) not in (None, "regressor"):
        raise TypeError(f"`emulator` is a {name}, which is of the kind {role!r}. {remedy}")
    try:
        return clone(regressor, safe=False)
    except Exception as error:  # it runs the user's constructor
        raise TypeError(
            f"`emulator` is a {name} that cannot be cloned ({error}). Let its __init__ keep each "
            "argument unchanged, in an attribute of the same name."
        ) from error


def seeded(regressor: Regressor) -> Regressor:
    """Return an unfitted copy in which each `random_state` that was left unset is 0."""
    copy = clone(regressor, safe=False)
    if hasattr(copy, "get_params") and hasattr(copy, "set_params"):
        unset = [key for key, value in copy.get_params().items() if value is None]
        copy.set_params(**{key: 0 for key in unset if key.split("__")[-1] == "random_state"})
    return copy


def _role(regressor: Any) -> str | None:
    try:
        return regressor.__sklearn_tags__().estimator_type
    except AttributeError:  # scikit-learn before 1.6, or a class that does not build on it
        return getattr(regressor, "_estimator_type", None)
