"""Read the distributions of chaospy, SciPy, OpenTURNS and SALib. Each `from_*` file is the way into one library.

Whatever relies on a library's private names is in its `*_internals` file.
"""
