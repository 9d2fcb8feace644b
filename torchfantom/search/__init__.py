"""Local search over the terms' exchange. It knows no particular term."""
