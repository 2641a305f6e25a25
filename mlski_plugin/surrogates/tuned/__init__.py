"""Tuned kernels: Gaussian-process fits whose kernel is learned from the runs. See docs/method.md."""
