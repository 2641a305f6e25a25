"""Running a model, and what to do with the runs that fail."""
