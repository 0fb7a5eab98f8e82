"""What one would use instead of this package: other packages, and two simple baselines."""
