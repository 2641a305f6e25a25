"""Orthonormal polynomials in a variable of each input, and sums of their products."""
