"""Planners: pure functions from the runs so far to the next points."""
