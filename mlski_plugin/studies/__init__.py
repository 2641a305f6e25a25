"""Adaptive, resumable studies of costly models."""
