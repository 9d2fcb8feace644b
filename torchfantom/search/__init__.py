"""Local search over the exchanges of the terms and the rules. It knows no particular one of either."""
