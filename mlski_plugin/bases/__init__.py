"""Nested one-dimensional bases, and the axes that place them on an input."""
