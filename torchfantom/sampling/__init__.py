"""Samples of the items and targets of a large coverage, and sparse stand-ins for their similarity."""
