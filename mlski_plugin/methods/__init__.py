"""One folder for each method. Its ``__init__.py`` says what it is, and in which order to read its files."""
