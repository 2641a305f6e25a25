"""Downward-closed index sets, and the linear algebra on their nodes. Nothing here knows a kernel."""
