"""The tuned method's 1-D functions: orthonormal polynomials in a chosen variable, and what is built on them."""
