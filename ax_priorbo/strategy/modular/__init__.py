"""The package's models and kernels in Ax's own modular generator, built from a `ModelConfig`."""
