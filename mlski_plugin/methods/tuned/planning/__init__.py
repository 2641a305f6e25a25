"""Where a tuned study runs next, and when it stops."""
