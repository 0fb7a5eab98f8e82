"""A simulation that can be run, with constants that are fitted to the real trials."""
