"""Error estimates."""
