"""The subcommands of `ax-priorbo`, each a module with a `run`, and the files that they read."""
