"""The release of this package. Each file format has a version of its own."""

__version__ = "0.4.0"
