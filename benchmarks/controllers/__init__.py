"""Tuning as an engineer does it: from the method's own start, with every trial paid for."""
