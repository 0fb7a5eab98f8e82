"""From fitted models to a new setting."""
