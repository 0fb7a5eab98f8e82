"""From a table to a differentiable function."""
