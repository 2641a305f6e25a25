"""Dimension-adaptive MLSKI: the index set grows where the surpluses are largest.

The scheme of an old and an active set follows Gerstner and Griebel. It is not in the paper.
"""
