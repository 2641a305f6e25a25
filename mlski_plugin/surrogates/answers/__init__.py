"""The methods of `Surrogate`, a topic to a file."""
