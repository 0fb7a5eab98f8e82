"""Simulation tables as the `prior` that the package's BoTorch parts take."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import torch
from ax.api.configs import ChoiceParameterConfig, DerivedParameterConfig, RangeParameterConfig
from ax.api.utils.instantiation.from_config import parameter_from_config
from ax.core import SearchSpace
from ax.exceptions.core import AxWarning, UserInputError
from botorch.utils.datasets import SupervisedDataset
from torch import Tensor

from ax_priorbo.engine.options import Options
from ax_priorbo.engine.record.cube import Cube
from ax_priorbo.engine.record.objectives import OptimizationConfig, Quantity
from ax_priorbo.engine.record.parameters import Setting
from ax_priorbo.engine.record.simulated import Simulated, predictors_for
from ax_priorbo.models.priors import ScaledPrior
from ax_priorbo.sources.predictor import Predictor
from ax_priorbo.sources.query import probes
from ax_priorbo.sources.table.simulation import Simulation
from ax_priorbo.strategy.errors import ax_errors
from ax_priorbo.strategy.features import FeaturePrior
from ax_priorbo.strategy.search_space import space_of

ParameterConfig = RangeParameterConfig | ChoiceParameterConfig | DerivedParameterConfig

# Of the table's deviation. A flat emulator must not have its rounding errors magnified.
_LEAST_DEVIATION = 0.1


class SimulationPrior:
    """One metric of J simulations, as a differentiable function on the unit cube.

    Each simulation has mean 0 and deviation 1 over the search space, and higher is better. The
    cube has a column for each tunable parameter, in their order and on their own scales, such as
    a logarithmic one. An unordered choice has the position of its value: 0, 1, 2, ...

    As an option in Ax's modular generator, it follows Ax's transforms and the metric's own sign
    instead, and is saved with the study.

    Args:
        simulations: Tables with columns for the parameters and the metric. Any emulators that
            they lack are trained at once.
        parameters: The list that `Client.configure_experiment` gets, or Ax's `SearchSpace`.
        metric: The column to emulate.
        minimize: Whether lower is better. The emulators spend their accuracy on the good end.

    Attributes:
        names: Of the simulations, in the order of the values.
    """

    @ax_errors()
    def __init__(
        self,
        simulations: Iterable[Simulation],
        parameters: Sequence[ParameterConfig] | SearchSpace,
        metric: str,
        *,
        minimize: bool,
    ) -> None:
        if not (named := Options.checked(simulations).simulations):
            raise UserInputError("A SimulationPrior needs at least one Simulation.")
        if not all(isinstance(source, Simulation) for source in named.values()):
            raise UserInputError("A SimulationPrior takes tables. Make one with `sweep`.")
        search_space = _search_space(parameters)
        quantity = Quantity.metric(metric, -1.0 if minimize else 1.0)
        config = OptimizationConfig((quantity,))
        emulators = predictors_for(named, space_of(search_space), config, AxWarning)[quantity]
        self._set(emulators, search_space, metric, bool(minimize))

    @property
    def span(self) -> Tensor:
        """Each simulation's highest value less its lowest: `J` numbers, or a scalar for one."""
        return self._standardised.span

    @property
    def categorical(self) -> tuple[int, ...]:
        """The columns that hold category codes."""
        return self._cube.categorical

    @property
    def bounds(self) -> Tensor:
        """The cube's `2 x d` corners, for `optimize_acqf`; for a category, its first and last."""
        inputs = self._cube.space.inputs
        upper = [1 if spec.ordered else len(spec.categories) - 1 for spec in inputs]
        return torch.tensor([[0] * len(upper), upper], dtype=torch.double)

    def __call__(self, X: Tensor) -> Tensor:
        """Map `... x n x d` points of the cube to `... x n x J` values."""
        self._check_points(X)
        return self._standardised(X)

    def in_units_of(self, X: Tensor, Y: Tensor) -> ScaledPrior:
        """Return the prior, and its `span`, in the units of `n x 1` results at `n x d` points.

        There, each simulation gets the results' mean and deviation. `MismatchGP`, `PriorMeanGP`
        and `PGEI` need that, since they add simulated values to observed ones.
        """
        return ScaledPrior.matching(self, self.span, X, Y)

    def points(self, parameterizations: Iterable[Mapping[str, Any]]) -> Tensor:
        """Return the `n x d` points of n settings, each given by parameter in its own units."""
        space, settings = self._cube.space, []
        for given in parameterizations:
            if (setting := space.read({**space.fixed, **given})) is None:
                raise UserInputError(
                    f"{dict(given)} has no place in the search space. Give a valid value for each "
                    f"of {list(space.tunable)}."
                )
            settings.append(setting)
        return self._cube.points(settings)

    def parameterization(self, point: Tensor) -> Setting:
        """Return the nearest valid values, in the parameters' own units, to one point of `d`."""
        self._check_points(point)
        if point.numel() != point.shape[-1]:
            raise ValueError(f"Expected one point, got {tuple(point.shape)}. Pass one at a time.")
        return self._cube.setting_at(point.detach().flatten(), {})

    def for_dataset(self, dataset: SupervisedDataset) -> ScaledPrior:
        """Return the prior from the features of one of Ax's data sets to the units of its results.

        Ax's generator calls this for `PGEI`.
        """
        prior = FeaturePrior(self, dataset.feature_names)
        return ScaledPrior.matching(prior, self.span, dataset.X, dataset.Y)

    def __repr__(self) -> str:
        return f"SimulationPrior({self.names}, metric={self.metric!r}, minimize={self.minimize})"

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        # Ax copies its options for every fit, and this never changes.
        return self

    def _set(
        self,
        emulators: Mapping[str, Predictor],
        search_space: SearchSpace,
        metric: str,
        minimize: bool,
    ) -> None:
        self._emulators, self._search_space = dict(emulators), search_space
        self.names, self.metric, self.minimize = list(emulators), metric, minimize

    # These are lazy, since a loaded study holds a copy for each of its trials.
    @cached_property
    def _cube(self) -> Cube:
        return Cube(space_of(self._search_space), [])

    @cached_property
    def _tables(self) -> Simulated:
        return Simulated(self._emulators, self._cube, -1.0 if self.minimize else 1.0)

    @cached_property
    def _standardised(self) -> ScaledPrior:
        values = self._in_metric_units(self._cube.to_unit(probes(self._cube.space.inputs)))
        of_tables = values.new_tensor([emulator.deviation for emulator in self._emulators.values()])
        deviation = values.std(dim=0).maximum(_LEAST_DEVIATION * of_tables)
        factor = (-1 if self.minimize else 1) / deviation
        span = (self._tables.spans() / deviation).squeeze(0)
        return ScaledPrior(self._in_metric_units, -factor * values.mean(dim=0), factor, span)

    def _in_metric_units(self, X: Tensor) -> Tensor:
        return self._tables.in_metric_units(self._cube.settle(X))

    def _check_points(self, X: Tensor) -> None:
        names = list(self._cube.space.tunable)
        if X.shape[-1:] != (len(names),) or X.dtype != torch.double:
            raise ValueError(
                f"Expected points in double precision with a column for each of {names}, got "
                f"{tuple(X.shape)} of {X.dtype}. `points` makes them from settings."
            )


def _search_space(parameters: Sequence[ParameterConfig] | SearchSpace) -> SearchSpace:
    if isinstance(parameters, SearchSpace):
        return parameters.clone()
    configs = list(parameters) if isinstance(parameters, Iterable) else []
    if not configs or not all(isinstance(config, ParameterConfig) for config in configs):
        raise UserInputError(
            f"`parameters` is a list of Ax's RangeParameterConfig and ChoiceParameterConfig, as "
            f"for configure_experiment, but is {parameters!r}."
        )
    return SearchSpace([*map(parameter_from_config, configs)])
