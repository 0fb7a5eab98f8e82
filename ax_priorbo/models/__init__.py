"""GPyTorch kernels and means, and BoTorch models on them. None of it needs an Ax client."""

from ax_priorbo.models.committee import Committee
from ax_priorbo.models.dense_gp import DenseGP
from ax_priorbo.models.fitting.bounds import data_bounds, fit_bounded
from ax_priorbo.models.fitting.likelihood import fit_ml
from ax_priorbo.models.fitting.map import fit_map
from ax_priorbo.models.fitting.scoring import score
from ax_priorbo.models.fitting.slice_sampling import sample_hyperparameters
from ax_priorbo.models.forest import ForestModel
from ax_priorbo.models.kernels.local_gain import LocalGainKernel
from ax_priorbo.models.kernels.stationary import MaternKernel, SquaredExponentialKernel
from ax_priorbo.models.kriging import KrigingGP
from ax_priorbo.models.local_gain import LocalGainGP
from ax_priorbo.models.means import WeightedPriorMean
from ax_priorbo.models.mixture import WeightedMixtureGP, WeightedMixtureKernel
from ax_priorbo.models.prior_informed import PriorInformedGP, PriorInformedKernel
from ax_priorbo.models.standard import MismatchGP, PriorMeanGP, StandardGP

__all__ = [
    "Committee",
    "DenseGP",
    "ForestModel",
    "KrigingGP",
    "LocalGainGP",
    "LocalGainKernel",
    "MaternKernel",
    "MismatchGP",
    "PriorInformedGP",
    "PriorInformedKernel",
    "PriorMeanGP",
    "SquaredExponentialKernel",
    "StandardGP",
    "WeightedMixtureGP",
    "WeightedMixtureKernel",
    "WeightedPriorMean",
    "data_bounds",
    "fit_bounded",
    "fit_map",
    "fit_ml",
    "sample_hyperparameters",
    "score",
]
