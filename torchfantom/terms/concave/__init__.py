"""A concave function of each column's total."""
