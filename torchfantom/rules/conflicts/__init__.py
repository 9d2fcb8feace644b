"""No two items that are too similar."""
