"""The log-determinant of the chosen items' kernel."""
