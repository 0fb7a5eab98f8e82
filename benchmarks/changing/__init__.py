"""Plants that change with a measured context, or drift."""
