"""The function through a grid's values: its evaluation, its statistics and their errors."""
