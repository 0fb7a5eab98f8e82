"""What `fit_gpytorch_mll` does with this package's models."""

from collections.abc import Callable, Iterable
from typing import Any

from botorch.fit import fit_gpytorch_mll
from botorch.optim.fit import fit_gpytorch_mll_scipy
from gpytorch.mlls import ExactMarginalLogLikelihood, MarginalLogLikelihood

from ax_priorbo.models.fitting.flat import Fittable
from ax_priorbo.models.fitting.map import fit_map


def given_options(options: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments of `fit_gpytorch_mll` that its caller has set."""
    return {name: value for name, value in options.items() if value is not None}


def fit_by_mll(
    model: Fittable,
    mll: MarginalLogLikelihood,
    *,
    optimizer: Callable[..., object] | None = None,
    optimizer_kwargs: dict[str, Any] | None = None,
    **options: Any,
) -> MarginalLogLikelihood:
    """Run `fit_map` or, for any other objective or option, one run of BoTorch's optimiser."""
    if unknown := sorted(options.keys() - {"closure", "closure_kwargs"}):
        raise TypeError(
            f"{type(model).__name__} is fitted in one attempt, and takes no {unknown}. Leave that "
            "out, or put its kernel into a SingleTaskGP."
        )
    options = given_options(options) | (optimizer_kwargs or {})
    mll.train()
    if type(mll) is ExactMarginalLogLikelihood and optimizer is None and not options:
        fit_map(model)
    else:
        (optimizer or fit_gpytorch_mll_scipy)(mll, **options)
    return mll.eval()


def fit_each(models: Iterable[Any], mll: MarginalLogLikelihood, **options: Any) -> None:
    """Fit each model on its own, by an objective of `mll`'s kind."""
    if options.get("closure") is not None:
        raise ValueError(
            f"A {type(mll.model).__name__}'s models are fitted one by one, so no closure can serve "
            "them all. Fit each with its own."
        )
    for model in models:
        fit_gpytorch_mll(type(mll)(model.likelihood, model), **options)
