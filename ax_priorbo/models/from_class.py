"""Build and fit a BoTorch model of which only the class is given; see docs/extending.md."""

import inspect
import random
import warnings
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, cast

import numpy as np
import torch
from botorch.exceptions import InputDataWarning
from botorch.fit import fit_gpytorch_mll
from botorch.models import MixedSingleTaskGP
from botorch.models.approximate_gp import ApproximateGPyTorchModel
from botorch.models.model import Model
from botorch.models.transforms import Standardize
from botorch.settings import validate_input_scaling
from gpytorch.likelihoods import FixedNoiseGaussianLikelihood
from gpytorch.mlls import ExactMarginalLogLikelihood
from gpytorch.models import GP, ExactGP
from torch import Tensor

from ax_priorbo.models.committee import Committee
from ax_priorbo.models.dense_gp import DenseGP
from ax_priorbo.models.kernels.base import Prior
from ax_priorbo.models.local_gain import LocalGainGP
from ax_priorbo.models.members import MultiMemberGP
from ax_priorbo.models.noise import Observations
from ax_priorbo.models.standard import MismatchGP

_CATEGORIES = {"cat_dims", "categorical"}
_SUPPLIED = ("train_X", "train_Y", "train_Yvar", "prior", *sorted(_CATEGORIES))
_LEAST_VARIANCE = 1e-6  # GPyTorch warns of less
_PROBES = 128


def arguments_of(function: Any) -> dict[str, bool]:
    """Return whether each argument is required. A class's `**kwargs` stand for its base's."""
    bases = function.__mro__ if isinstance(function, type) else ()
    found: dict[str, bool] = {}
    constructors = [vars(base)["__init__"] for base in bases if "__init__" in vars(base)]
    for depth, each in enumerate(constructors or [function]):
        listed = [*inspect.signature(each).parameters.values()][bool(bases) :]
        for p in listed:
            if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD):
                # What a base requires, the subclass may well pass itself.
                found.setdefault(p.name, p.default is p.empty and not depth)
        if all(p.kind is not p.VAR_KEYWORD for p in listed):
            break
    return found


def fault_of_class(kind: Any, base: type, example: str) -> str | None:
    """Return why this is no class that can be built, with the remedy."""
    if isinstance(kind, base):
        name = type(kind).__name__
        return f"Got an instance of {name}, but each trial needs a new one. Pass the class, {name}."
    if not (isinstance(kind, type) and issubclass(kind, base)):
        return (
            f"{kind!r} is neither a name nor a subclass of BoTorch's {base.__name__}. Pass a class "
            f"such as {example}. To set its arguments, write a subclass."
        )
    if inspect.isabstract(kind):
        return f"{kind.__name__} is abstract. Define {sorted(vars(kind)['__abstractmethods__'])}."
    return None


def fault_of_arguments(name: str, function: Any, supplied: Collection[str]) -> str | None:
    """Return which of its required arguments are not supplied, with the remedy."""
    if lacking := [n for n, needed in arguments_of(function).items() if needed > (n in supplied)]:
        return (
            f"{name} requires {lacking}, and a study supplies only {list(supplied)}. Write a "
            "subclass whose constructor sets the rest."
        )
    return None


def fault_of_model(kind: Any) -> str | None:
    """Return why no study can use this as its model, with the remedy."""
    if fault := fault_of_class(kind, Model, "SingleTaskGP"):
        return fault
    name = kind.__name__
    if fault := fault_of_arguments(name, kind, _SUPPLIED):
        return fault
    if not {"train_X", "train_Y"} <= arguments_of(kind).keys():
        return f"{name} has no arguments train_X and train_Y. Give its constructor those names."
    if getattr(kind, "_is_fully_bayesian", False):
        return (
            f"{name} is fitted by NUTS, which a study does not run. Use "
            "EnsembleMapSaasSingleTaskGP, or model='kriging' with fitting='slice'."
        )
    is_fixed = kind.condition_on_observations is Model.condition_on_observations
    if is_fixed or issubclass(kind, ApproximateGPyTorchModel):
        return (
            f"{name} cannot be conditioned on pending trials. Use an exact GP such as "
            "SingleTaskGP, or a model that defines condition_on_observations."
        )
    if issubclass(kind, MismatchGP):
        return f"{name} models a simulation's error. Use model='pik' with mismatch=True."
    return None


def fault_with_categories(kind: type[Model], categories: Sequence[str]) -> str | None:
    """Return why the class cannot serve a space with these unordered parameters."""
    if categories and not _CATEGORIES & arguments_of(kind).keys():
        return (
            f"{kind.__name__} would take the categories of {list(categories)} for numbers. Use "
            "MixedSingleTaskGP, or give the constructor an argument cat_dims."
        )
    if not categories and issubclass(kind, MixedSingleTaskGP):
        return f"{kind.__name__} needs a choice parameter that is not ordered. Use SingleTaskGP."
    return None


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed the global generators, which BoTorch and a user's code draw from, and restore them."""
    states = torch.get_rng_state(), np.random.get_state(), random.getstate()  # noqa: NPY002
    try:
        torch.default_generator.manual_seed(seed)
        np.random.seed(seed)  # noqa: NPY002
        random.seed(seed)
        yield
    finally:
        torch.set_rng_state(states[0])
        np.random.set_state(states[1])  # noqa: NPY002
        random.setstate(states[2])


def noise_of(model: Model, X: Tensor) -> Tensor:
    """Return the `members x n` noise variances of a model's observations at `n x d` inputs."""
    committee, likelihood = Committee([model]), getattr(model, "likelihood", None)
    if isinstance(likelihood, FixedNoiseGaussianLikelihood):
        return likelihood.noise.expand(len(committee.weights), -1)
    noisy = committee.member_moments(X.unsqueeze(-2), observation_noise=True)[1][..., 0, 0].T
    return (noisy - committee.marginals(X)[1]).clamp_min(0)


class FittedClass:
    """A class's model of some results.

    Args:
        kind: A class in which `fault_of_model` finds none.
        seen: Standardised results on the unit cube.
        prior: Maps `... x d` points to the `... x J` values of the simulations, if there are any.

    Attributes:
        committee: The fitted model's members.
    """

    def __init__(self, kind: type[Model], seen: Observations, prior: Prior | None) -> None:
        self._kind, self._seen, self._arguments = kind, seen, arguments_of(kind)
        self._prior = prior
        self._count = 0 if prior is None else prior(seen.X).shape[-1]
        if "train_Yvar" not in self._arguments and not seen.reported.isnan().all():
            message = (
                f"{kind.__name__} cannot use the results' SEMs. Give it an argument train_Yvar."
            )
            warnings.warn(message, InputDataWarning, stacklevel=2)
        with seeded(0), torch.enable_grad():
            self._model = model = self._built(seen)
            if isinstance(model, GP):  # any other has fitted itself
                fit_gpytorch_mll(ExactMarginalLogLikelihood(cast(Any, model).likelihood, model))
        self.committee = _committee(model)

    def given(self, seen: Observations) -> Committee:
        """Return the members after they have seen other results, without fitting again."""
        if isinstance(self._model, DenseGP):
            return self.committee.given(seen.X, seen.means[:, None], seen.estimated[:, None])
        return self._rebuilt(seen)

    @torch.no_grad()
    def shares(self) -> Tensor:
        """Return `members x J` shares: how far each member's prediction rests on each simulation.

        Nothing is known of how a class uses them. So each is flattened in turn, and the share is
        how far that moves the prediction, relative to how far the prediction varies.
        """
        if isinstance(self._model, LocalGainGP):
            return self._model.reliance()
        seen = self._seen
        shares = seen.X.new_zeros(len(self.committee.weights), self._count)
        if not self._count:
            return shares
        X = torch.quasirandom.SobolEngine(seen.X.shape[-1], True, 0).draw(
            _PROBES, dtype=shares.dtype
        )
        codes = list(seen.categorical)
        X[:, codes] = seen.X[torch.arange(_PROBES) % len(seen.X)][:, codes]
        mean = self.committee.marginals(X)[0]
        for j, kept in enumerate(1 - torch.eye(self._count).to(X)):
            moved = self._rebuilt(seen, kept).marginals(X)[0] - mean
            shares[:, j] = moved.std(dim=-1) / mean.std(dim=-1).clamp_min(1e-9)
        return shares / shares.sum(dim=-1, keepdim=True).clamp_min(1)

    def _rebuilt(self, seen: Observations, kept: Tensor | float = 1.0) -> Committee:
        with seeded(0):
            model = self._built(seen, kept)
        learnt: dict[str, Tensor] = dict(self._model.named_parameters())
        learnt |= {n: b for n, b in self._model.named_buffers() if n.startswith("input_transform.")}
        if isinstance(model, GP):  # BoTorch's own method would transform the data once more
            torch.nn.Module.load_state_dict(model, learnt, strict=False)
        return Committee(_committee(model).models, self.committee.weights)

    def _built(self, seen: Observations, kept: Tensor | float = 1.0) -> Model:
        """Return an unfitted model, which sees the simulations times the `J` factors `kept`."""
        offered: dict[str, Any] = {
            "train_X": seen.X.clone(),
            "train_Y": seen.means[:, None].clone(),
            "train_Yvar": self._variances(seen),
            **{name: list(seen.categorical) for name in _CATEGORIES},
        }
        if (prior := self._prior) is not None:
            # A function, since the fit would take a module's weights for hyperparameters.
            offered["prior"] = lambda X: prior(X) * kept
        elif self._arguments.get("prior"):  # for a metric that no table has
            offered["prior"] = lambda X: torch.zeros_like(X[..., :1])
        if "prior" in offered and issubclass(self._kind, MultiMemberGP):
            offered["batch_shape"] = (max(self._count, 1),)
        with validate_input_scaling(False):  # under `safety` the scale is wider on purpose
            model = self._kind(**{n: v for n, v in offered.items() if n in self._arguments})
        _undo_standardising(model)
        return model.to(seen.X)

    def _variances(self, seen: Observations) -> Tensor | None:
        """Return `n x 1` variances, or None if all are to be fitted. BoTorch allows no mix."""
        if self._seen.estimated.isnan().all():
            return None
        known = seen.estimated
        if not issubclass(self._kind, DenseGP):
            known = known.where(~known.isnan(), self._seen.run_variance / seen.runs)
            known = known.clamp_min(_LEAST_VARIANCE)
        return known.unsqueeze(-1)


def _committee(model: Model) -> Committee:
    model.eval().requires_grad_(False)
    return model.committee() if isinstance(model, MultiMemberGP) else Committee([model])


def _undo_standardising(model: Model) -> None:
    """Remove the `Standardize` that BoTorch adds by default, where a subclass may not let us say.

    Cautious trials hardly differ. Stretched to deviation 1, they would make everything look safe.
    """
    if (transform := getattr(model, "outcome_transform", None)) is None:
        return
    if type(transform) is not Standardize or not isinstance(model, ExactGP):
        raise TypeError(
            f"{type(model).__name__} has the outcome transform {type(transform).__name__}, but a "
            "study scales the results itself. Leave it out."
        )
    factor, offset = transform.stdvs.squeeze(-1), transform.means.squeeze(-1)
    model.set_train_data(targets=offset + factor * model.train_targets)
    if isinstance(model.likelihood, FixedNoiseGaussianLikelihood):
        model.likelihood.noise = model.likelihood.noise * factor**2
    del model.outcome_transform
