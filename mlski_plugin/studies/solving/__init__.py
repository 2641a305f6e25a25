"""Drive a study with the solver that its file names."""
