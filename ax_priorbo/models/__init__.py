"""GPyTorch kernels and means, and BoTorch models on them. None of it needs Ax."""

from ax_priorbo.models.committee import Committee
from ax_priorbo.models.dense_gp import DenseGP
from ax_priorbo.models.fitting import fit_map
from ax_priorbo.models.local_gain import LocalGainGP, LocalGainKernel

__all__ = ["Committee", "DenseGP", "LocalGainGP", "LocalGainKernel", "fit_map"]
