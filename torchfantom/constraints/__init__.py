"""Limits on a set, one to a file."""
