"""BoTorch acquisition functions. Each returns the logarithm of its criterion."""

from ax_priorbo.acquisition.wmei import WMEI

__all__ = ["WMEI"]
