"""Results for people to read: text, figures and a web page."""
