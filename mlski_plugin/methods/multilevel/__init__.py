"""MLSKI."""
