"""BoTorch acquisition functions. All but `KGCP` and `NoisyKGCP` return a logarithm."""

from ax_priorbo.acquisition import input_constructors as _registered  # noqa: F401
from ax_priorbo.acquisition.aei import AEI
from ax_priorbo.acquisition.eqi import EQI
from ax_priorbo.acquisition.kgcp import KGCP, LogKGCP
from ax_priorbo.acquisition.mlei import MLEI
from ax_priorbo.acquisition.noisy_kgcp import LogNoisyKGCP, NoisyKGCP
from ax_priorbo.acquisition.pgei import PGEI, estimate_guidance
from ax_priorbo.acquisition.utility_mean import UtilityMean
from ax_priorbo.acquisition.wmei import WMEI

__all__ = [
    "AEI",
    "EQI",
    "KGCP",
    "MLEI",
    "PGEI",
    "WMEI",
    "LogKGCP",
    "LogNoisyKGCP",
    "NoisyKGCP",
    "UtilityMean",
    "estimate_guidance",
]
