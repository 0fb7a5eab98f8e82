"""Switch off each of the engine's rules in turn, to see whether it pays."""
