"""Ways to set a model's hyperparameters, and to score the result."""
