"""Simulation tables: reading them, checking them and training their neural emulators."""
