"""Downward-closed sets of levels, and the linear algebra on their nodes. Nothing here knows a kernel."""
