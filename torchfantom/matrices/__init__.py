"""Matrices of items by targets, behind one interface: dense, sparse, computed on demand, or in blocks by group."""
