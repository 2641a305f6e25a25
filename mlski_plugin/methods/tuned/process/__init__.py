"""The Gaussian process: its kernel, its posterior, and the tuning of the one by the other."""
