"""The constraints as the solvers see them."""
