"""From a working baseline to the next unit."""
