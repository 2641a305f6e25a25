"""What every other folder may use: array names, limits, threads, files and progress."""
