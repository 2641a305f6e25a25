"""Rules against each other, on one problem and one budget."""
