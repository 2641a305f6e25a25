"""Dimension-adaptive MLSKI: the index set grows where the surpluses are largest."""
