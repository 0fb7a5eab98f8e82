"""Tuning with a simulator that can be run, on plants that record a trace of each trial."""
