"""Matrices of items by targets, behind one interface: dense, sparse, or computed on demand."""
