"""The tuned method's choice of runs."""
