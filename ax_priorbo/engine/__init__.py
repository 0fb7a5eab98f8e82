"""Trials and options in; the next trial, or a recommendation, out. None of it imports Ax."""
