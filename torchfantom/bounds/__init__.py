"""Certificates: proven upper bounds on the optimum."""
