"""Plants that change with a measured context, or drift. Run `python -m benchmarks.changing`."""
