"""Fitted approximations of a model: evaluation, statistics, error estimates and the file."""
