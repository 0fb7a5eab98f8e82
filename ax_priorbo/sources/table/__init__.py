"""Simulation tables: checking their rows, and training their emulators."""
