"""Facility location and medoids: each target counts its most similar chosen item."""
