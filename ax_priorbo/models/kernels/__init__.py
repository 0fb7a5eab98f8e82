"""Covariance functions, and what they share."""
