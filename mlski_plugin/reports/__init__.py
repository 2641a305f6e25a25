"""Results for people to read: text and figures."""
