"""The method table: each name is a choice of model, acquisition function and the like."""

from dataclasses import dataclass
from typing import Literal, get_args

from ax.exceptions.core import UserInputError

from ax_priorbo.models.fitting.scoring import Scoring
from ax_priorbo.strategy.checks import one_of
from ax_priorbo.strategy.plan import RuleName

ModelName = Literal[
    "local-gain",
    "plain",
    "pik",
    "wmk",
    "sek",
    "prior-mean",
    "kriging",
    "interpolating",
    "nugget",
    "forest",
]
AcquisitionName = Literal[
    "ei", "wmei", "mlei", "pgei", "utility-mean", "aei", "eqi", "cb", "mean", "kgcp"
]
FittingName = Literal["map", "ml", "slice", "bounded", "ensemble"]

KRIGING_MODELS = ("kriging", "interpolating", "nugget")


@dataclass(frozen=True, kw_only=True)
class Method:
    """A way to model the objective and choose the next trial; see docs/methods.md.

    Attributes:
        model: Which members compete to explain the results.
        acquisition: How their predictions pick a setting.
        mismatch: Whether kernel and guidance use a model of each simulation's mismatch.
        scoring: How the members of `pik`, `wmk` and `prior-mean` are weighed; by default,
            `"monte-carlo"`.
        fitting: How the hyperparameters are set.
        aggregate: Whether the model sees each setting's mean, or else every run.
        replication: The rule to use unless `prior_strategy` is given another.
    """

    model: ModelName
    acquisition: AcquisitionName
    mismatch: bool = False
    scoring: Scoring | None = None
    fitting: FittingName = "map"
    aggregate: bool = True
    replication: RuleName | None = None

    def __post_init__(self) -> None:
        allowed: dict[str, tuple[object, ...]] = {
            "model": get_args(ModelName),
            "acquisition": get_args(AcquisitionName),
            "mismatch": (False, True),
            "scoring": (None, *get_args(Scoring)),
            "fitting": get_args(FittingName),
            "aggregate": (False, True),
            "replication": (None, *get_args(RuleName)),
        }
        for name, values in allowed.items():
            one_of(name, getattr(self, name), values)
        if self.fitting != "map" and self.model not in ("local-gain", "plain", *KRIGING_MODELS):
            raise UserInputError(
                f"The model {self.model!r} takes no fitting. For {self.fitting!r} with "
                "simulations, use the model 'local-gain'."
            )
        if self.model == "interpolating" and not self.aggregate:
            raise UserInputError("No curve passes through unequal replicates. Set aggregate=True.")
        if self.mismatch and self.model not in ("pik", "wmk") and self.acquisition != "pgei":
            raise UserInputError(
                "mismatch=True needs the model 'pik' or 'wmk', or the acquisition 'pgei'."
            )
        if self.scoring and not self.is_scored:
            raise UserInputError(f"The model {self.model!r} takes no scoring. Leave it out.")
        if self.acquisition == "pgei" and not (self.is_scored or self.model == "sek"):
            raise UserInputError(f"'pgei' cannot guide the model {self.model!r}. Use 'sek'.")

    @property
    def is_scored(self) -> bool:
        """Whether cross-validation or the like weighs the members."""
        return self.model in ("pik", "wmk", "prior-mean")

    @property
    def needs_simulations(self) -> bool:
        """Whether the method is pointless without a simulation."""
        return self.is_scored or self.acquisition == "pgei"

    @property
    def uses_simulations(self) -> bool:
        """Whether simulations have any effect."""
        return self.needs_simulations or self.model in ("local-gain", "kriging")

    @property
    def is_logarithmic(self) -> bool:
        """Whether the criterion is the log of a gain, which a probability can then discount."""
        return self.acquisition not in ("cb", "mean")


# Lenz's table 3.1: each of these with and without mismatch correction.
_LENZ: tuple[tuple[ModelName, AcquisitionName], ...] = (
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
        return method
    one_of("method", method, list(METHODS))
    return METHODS[method]
