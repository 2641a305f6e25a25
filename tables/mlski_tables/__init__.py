"""One-dimensional cardinal functions of equispaced Gaussians, and their integrals.

This package serves ``mlski_plugin`` and has no public interface of its own.
``python -m mlski_tables`` rebuilds the shipped tables.
"""
