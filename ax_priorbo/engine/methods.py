"""The method table. A method names a model, an acquisition function and a way of fitting."""

from dataclasses import asdict, dataclass
from typing import Any, get_args

from botorch.acquisition import AcquisitionFunction
from botorch.models.model import Model

from ax_priorbo.acquisition.from_class import fault_of_acquisition
from ax_priorbo.engine.candidates import acquisition_factory as acquisitions
from ax_priorbo.engine.candidates.acquisition_factory import AcquisitionKind
from ax_priorbo.engine.checks import one_of
from ax_priorbo.engine.errors import InvalidInputError
from ax_priorbo.engine.replication import RuleName
from ax_priorbo.engine.surrogates import fitting as fittings
from ax_priorbo.engine.surrogates import model_factory as models
from ax_priorbo.engine.surrogates.fitting import Fitting
from ax_priorbo.engine.surrogates.model_factory import ModelKind
from ax_priorbo.models.fitting.scoring import Scoring
from ax_priorbo.models.from_class import fault_of_model

_SCORED: dict[str, Any] = {"needs_simulations": True, "is_scored": True, "takes_guidance": True}

MODELS: dict[str, ModelKind] = {
    "local-gain": models.LOCAL_GAIN,
    "plain": ModelKind(models.local_gain, takes_fitting=True, is_adaptive=True),
    "pik": ModelKind(models.prior_informed, takes_mismatch=True, **_SCORED),
    "wmk": ModelKind(models.weighted_mixture, takes_mismatch=True, **_SCORED),
    "sek": ModelKind(models.standard, takes_guidance=True),
    "prior-mean": ModelKind(models.prior_mean, **_SCORED),
    "kriging": ModelKind(models.kriging, takes_fitting=True, with_simulations="local-gain"),
    "interpolating": ModelKind(models.noisy_kriging, takes_fitting=True, interpolates=True),
    "nugget": ModelKind(models.noisy_kriging, takes_fitting=True),
    "forest": ModelKind(models.forest, is_smooth=False),
}
ACQUISITIONS: dict[str, AcquisitionKind] = {
    "ei": acquisitions.EXPECTED_IMPROVEMENT,
    "wmei": acquisitions.WEIGHTED_EI,
    "mlei": acquisitions.MOST_LIKELY_EI,
    "pgei": acquisitions.PRIOR_GUIDED_EI,
    "utility-mean": acquisitions.UTILITY_MEAN,
    "aei": acquisitions.AUGMENTED_EI,
    "eqi": acquisitions.QUANTILE_IMPROVEMENT,
    "cb": acquisitions.CONFIDENCE_BOUND,
    "mean": acquisitions.POSTERIOR_MEAN,
    "kgcp": acquisitions.KNOWLEDGE_GRADIENT,
}
FITTINGS: dict[str, Fitting] = {
    "map": fittings.MAP,
    "ml": fittings.MAXIMUM_LIKELIHOOD,
    "slice": fittings.SLICE_SAMPLING,
    "bounded": fittings.BOUNDED,
    "ensemble": fittings.ENSEMBLE,
}


def model_kind(model: str | type[Model]) -> ModelKind:
    """Return the kind of a name or a BoTorch class."""
    return MODELS[model] if isinstance(model, str) else models.of_class(model)


def acquisition_kind(given: str | type[AcquisitionFunction]) -> AcquisitionKind:
    """Return the kind of a name or a BoTorch class."""
    return ACQUISITIONS[given] if isinstance(given, str) else acquisitions.of_class(given)


@dataclass(frozen=True, kw_only=True)
class Method:
    """A way to model the objective and choose the next trial; see docs/methods.md.

    Attributes:
        model: Which members compete to explain the results: a name, or a BoTorch model class.
        acquisition: How their predictions pick a setting: a name, or a BoTorch class.
        mismatch: Whether kernel and guidance use a model of each simulation's mismatch.
        scoring: How the members of `pik`, `wmk` and `prior-mean` are weighed; by default,
            `"monte-carlo"`.
        fitting: How the hyperparameters are set.
        aggregate: Whether the model sees each setting's mean, or else every run.
        replication: The rule to use unless `prior_strategy` is given another.
    """

    model: str | type[Model]
    acquisition: str | type[AcquisitionFunction]
    mismatch: bool = False
    scoring: Scoring | None = None
    fitting: str = "map"
    aggregate: bool = True
    replication: RuleName | None = None

    def __post_init__(self) -> None:
        allowed: dict[str, tuple[object, ...]] = {
            "model": tuple(MODELS),
            "acquisition": tuple(ACQUISITIONS),
            "mismatch": (False, True),
            "scoring": (None, *get_args(Scoring)),
            "fitting": tuple(FITTINGS),
            "aggregate": (False, True),
            "replication": (None, *get_args(RuleName)),
        }
        faults = {"model": fault_of_model, "acquisition": fault_of_acquisition}
        for name, values in allowed.items():
            if isinstance(value := getattr(self, name), str) or name not in faults:
                one_of(name, value, values)
            elif fault := faults[name](value):
                raise InvalidInputError(fault)
        model, is_guided = model_kind(self.model), acquisition_kind(self.acquisition).is_guided
        if FITTINGS[self.fitting] is not fittings.MAP and not model.takes_fitting:
            raise InvalidInputError(
                f"The model {self.model!r} takes no fitting. For {self.fitting!r} with "
                "simulations, use the model 'local-gain'."
            )
        if model.interpolates and not self.aggregate:
            raise InvalidInputError(
                "No curve passes through unequal replicates. Set aggregate=True."
            )
        if self.mismatch and not (model.takes_mismatch or is_guided):
            raise InvalidInputError(
                "mismatch=True needs the model 'pik' or 'wmk', or the acquisition 'pgei'."
            )
        if self.scoring and not model.is_scored:
            raise InvalidInputError(f"The model {self.model!r} takes no scoring. Leave it out.")
        if is_guided and not model.takes_guidance:
            raise InvalidInputError(
                f"{self.acquisition!r} cannot guide the model {self.model!r}. Use 'sek'."
            )

    @property
    def is_scored(self) -> bool:
        """Whether cross-validation or the like weighs the members."""
        return model_kind(self.model).is_scored

    @property
    def needs_simulations(self) -> bool:
        """Whether the method is pointless without a simulation."""
        is_guided = acquisition_kind(self.acquisition).is_guided
        return is_guided or model_kind(self.model).needs_simulations

    @property
    def uses_simulations(self) -> bool:
        """Whether simulations have any effect."""
        model = model_kind(self.model)
        return self.needs_simulations or model.uses_simulations or bool(model.with_simulations)

    @property
    def is_logarithmic(self) -> bool:
        """Whether the acquisition function is the log of a gain, which a probability discounts."""
        return acquisition_kind(self.acquisition).is_logarithmic


# Lenz's table 3.1: each of these with and without mismatch correction.
_LENZ = (
    ("pik", "ei"),
    ("pik", "wmei"),
    ("pik", "mlei"),
    ("pik", "pgei"),
    ("wmk", "ei"),
    ("wmk", "mlei"),
    ("wmk", "pgei"),
    ("sek", "pgei"),
)

METHODS = {
    "auto": Method(model="local-gain", acquisition="wmei"),
    "plain": Method(model="plain", acquisition="ei"),
    **{
        f"{model}-{acquisition}{suffix}": Method(
            model=model, acquisition=acquisition, mismatch=bool(suffix)
        )
        for model, acquisition in _LENZ
        for suffix in ("", "-m")
    },
    "prior-mean": Method(model="prior-mean", acquisition="ei"),
    "kgcp": Method(model="kriging", acquisition="kgcp", fitting="ml"),
    "ensemble": Method(model="kriging", acquisition="ei", fitting="ensemble"),
    # Moosbauer's table 4.2, and SPO from its section 2.2.
    "sko": Method(model="nugget", acquisition="aei", aggregate=False),
    "spo": Method(model="interpolating", acquisition="ei", replication="doubling"),
    "spo-ocba": Method(model="nugget", acquisition="mean", aggregate=False, replication="ocba"),
    "smac": Method(model="forest", acquisition="ei", aggregate=False, replication="inc"),
    "spo+": Method(model="interpolating", acquisition="ei", replication="inc+"),
}


def look_up(method: str | Method) -> Method:
    """Return the table's row for a name; a `Method` stands for itself."""
    if isinstance(method, Method):
        return Method(**asdict(method))  # a subclass would not equal its row
    one_of("method", method, list(METHODS))
    return METHODS[method]
