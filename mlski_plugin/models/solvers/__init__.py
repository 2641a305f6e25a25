"""External solvers. Each run is a supervised process in a folder of its own."""
